"""The built-in objectives, each with the OBJECTIVE signature: x points at n coordinates.

Sums have a fixed order that does not depend on the CPU's vector width.
"""

import functools
import math
from typing import Any

from raypso.kernels.jit import c_function, inline
from raypso.kernels.native import OBJECTIVE
from raypso.kernels.simd import lane, load, splat

# The depth of one Schwefel well, at 420.968746...
_SCHWEFEL_DEPTH = 418.9828872724338


@inline
def _total(sums: Any) -> float:
    return (lane(sums, 0) + lane(sums, 1)) + (lane(sums, 2) + lane(sums, 3))


@inline
def squares(x: Any, start: int, stop: int) -> float:
    whole = stop - (stop - start) % 4
    sums = splat(0.0, 4)
    for c in range(start, whole, 4):
        sums = sums + load(x, c, 4) * load(x, c, 4)
    total = _total(sums)
    for c in range(whole, stop):
        total += x[c] * x[c]
    return total


@inline
def valley(a: Any, b: Any) -> Any:
    return 100.0 * ((b - a * a) * (b - a * a)) + (1.0 - a) * (1.0 - a)


@inline
def valleys(x: Any, start: int, stop: int) -> float:
    whole = stop - (stop - start) % 4
    sums = splat(0.0, 4)
    for c in range(start, whole, 4):
        sums = sums + valley(load(x, c, 4), load(x, c + 1, 4))
    total = _total(sums)
    for c in range(whole, stop):
        total += valley(x[c], x[c + 1])
    return total


def sphere(x: Any, n: int, fitness: Any) -> int:
    fitness[0] = squares(x, 0, n)
    return 0


def wave(x: Any, n: int, fitness: Any) -> int:
    fitness[0] = x[0] * x[0] * x[0] + squares(x, 1, n)
    return 0


def rosenbrock(x: Any, n: int, fitness: Any) -> int:
    fitness[0] = valleys(x, 0, n - 1)
    return 0


def ackley(x: Any, n: int, fitness: Any) -> int:
    cosines = 0.0
    for c in range(n):
        cosines += math.cos(2.0 * math.pi * x[c])
    funnel = 20.0 - 20.0 * math.exp(-0.2 * math.sqrt(squares(x, 0, n) / n))
    fitness[0] = funnel + (math.e - math.exp(cosines / n))
    return 0


def rastrigin(x: Any, n: int, fitness: Any) -> int:
    total = 0.0
    for c in range(n):
        total += x[c] * x[c] + 10.0 * (1.0 - math.cos(2.0 * math.pi * x[c]))
    fitness[0] = total
    return 0


def griewank(x: Any, n: int, fitness: Any) -> int:
    product = 1.0
    for c in range(n):
        product *= math.cos(x[c] / math.sqrt(c + 1.0))
    fitness[0] = squares(x, 0, n) / 4000.0 + (1.0 - product)
    return 0


def schwefel(x: Any, n: int, fitness: Any) -> int:
    total = 0.0
    for c in range(n):
        total += _SCHWEFEL_DEPTH - x[c] * math.sin(math.sqrt(abs(x[c])))
    fitness[0] = total
    return 0


# The next three are defined on a plane. Further coordinates add their squares, which keeps the
# optimal value and puts the optimum at 0 in each.


def easom(x: Any, n: int, fitness: Any) -> int:
    a, b = x[0] - math.pi, x[1] - math.pi
    fitness[0] = squares(x, 2, n) - math.cos(x[0]) * math.cos(x[1]) * math.exp(-a * a - b * b)
    return 0


def himmelblau(x: Any, n: int, fitness: Any) -> int:
    a, b = x[0] * x[0] + x[1] - 11.0, x[0] + x[1] * x[1] - 7.0
    fitness[0] = a * a + b * b + squares(x, 2, n)
    return 0


def holder_table(x: Any, n: int, fitness: Any) -> int:
    growth = math.exp(abs(1.0 - math.sqrt(x[0] * x[0] + x[1] * x[1]) / math.pi))
    fitness[0] = squares(x, 2, n) - abs(math.sin(x[0]) * math.cos(x[1]) * growth)
    return 0


@functools.cache
def compiled(name: str) -> Any:
    """The named function in machine code. Only those in use are compiled."""
    return c_function(OBJECTIVE, globals()[name])
