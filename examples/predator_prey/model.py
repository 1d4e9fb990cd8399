"""A stand-alone simulator: Lotka and Volterra's prey and predators.

It knows nothing of raypso or of the observations. It reads input.txt from its working directory,
and writes populations.out as a Fortran program would.
"""

import math


def read_input():
    with open("input.txt") as stream:
        return dict(line.replace(" ", "").strip().split("=") for line in stream if "=" in line)


def simulate(settings, years):
    """The logarithms of prey and predators in each quarter of a year."""
    growth, predation, death = (float(settings[key]) for key in ("growth", "predation", "death"))
    steps = int(settings["steps"])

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
    for _ in range(4 * years):
        for _ in range(steps):
            state = advance(state, 0.25 / steps)
        yield state


if __name__ == "__main__":
    with open("populations.out", "w") as out:
        print("LOTKA-VOLTERRA SIMULATION\n", file=out)
        print(f"{'YEAR':>8}{'PREY':>16}{'PREDATORS':>16}", file=out)
        for quarter, state in enumerate(simulate(read_input(), 20), 1):
            numbers = "".join(f"{math.exp(min(value, 50)):16.7E}" for value in state)
            print(f"{quarter / 4:8.2f}{numbers.replace('E', 'D')}", file=out)
