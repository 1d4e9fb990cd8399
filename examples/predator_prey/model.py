"""A stand-alone simulator: Lotka-Volterra, compared with observations.csv.

It knows nothing of raypso. It reads input.txt from its working directory and prints the misfit as
a Fortran program would.
"""

import csv
import math


def read_input():
    with open("input.txt") as stream:
        return dict(line.replace(" ", "").strip().split("=") for line in stream if "=" in line)


def simulate(settings, years):
    """The logarithms of prey and predators at each year."""
    growth, predation, death = (float(settings[key]) for key in ("growth", "predation", "death"))
    steps = int(settings["steps_per_year"])

    def slope(state):
        prey, predators = (math.exp(min(value, 50)) for value in state)
        return growth - predation * predators, 0.25 * predation * prey - death

    def moved(state, rates, step):
        return [value + step * rate for value, rate in zip(state, rates, strict=True)]

    def advance(state, h):
        k1 = slope(state)
        if settings["solver"] == "euler":
            return moved(state, k1, h)
        k2 = slope(moved(state, k1, h / 2))
        k3 = slope(moved(state, k2, h / 2))
        k4 = slope(moved(state, k3, h))
        rates = [(a + 2 * b + 2 * c + d) / 6 for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
        return moved(state, rates, h)

    state = [math.log(40), math.log(9)]
    for _ in range(years):
        for _ in range(steps):
            state = advance(state, 1 / steps)
        yield state


if __name__ == "__main__":
    with open("observations.csv") as stream:
        observed = list(csv.DictReader(stream))
    misfit = sum(
        (prey - math.log(float(row["prey"]))) ** 2
        + (predators - math.log(float(row["predators"]))) ** 2
        for row, (prey, predators) in zip(
            observed, simulate(read_input(), len(observed)), strict=True
        )
    )
    print(f"MISFIT = {misfit:.15E}".replace("E", "D"))
