"""A steel cantilever of rectangular section, 2 m long, with a load of 5 kN at its tip."""

from pathlib import Path

LENGTH, LOAD, DENSITY, YOUNG = 2.0, 5e3, 7850.0, 210e9

width, depth = map(float, Path("section.txt").read_text().split())
inertia = width * depth**3 / 12
print(f"MASS = {DENSITY * LENGTH * width * depth:.9E} kg")
print(f"STIFFNESS = {3 * YOUNG * inertia / LENGTH**3 / 1e6:.9E} kN/mm")
print(f"STRESS = {LOAD * LENGTH * depth / 2 / inertia / 1e6:.9E} MPa")
