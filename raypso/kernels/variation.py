"""The moves by which the search for a front makes new points from its leaders."""

import math
from typing import NamedTuple

from raypso.arrays import Booleans, Floats, Integers
from raypso.kernels.jit import kernel, subroutine

# MUTATION changes about one coordinate, by a step of any size. ECHO changes one by a step that has
# paid before. CROSSOVER takes half of them from a neighbour. DIFFERENCE adds the difference of two
# neighbours. LINE goes towards a neighbour or away. FLIGHT is a particle's move between two.
MUTATION, ECHO, CROSSOVER, DIFFERENCE, LINE, FLIGHT = MOVES = range(6)

# The columns of a point's uniform random numbers. One more for each coordinate follows them.
PARENT, ELITE, REACH, WINDOW, SIZE, STYLE, RATE, COORDINATE, WALL, DRAWS = range(10)

_ELITE_SHARE, _ELITE_SHARE_OF_MUTANTS = 0.5, 0.9  # whose parent must be a leader on the front
_GREED = 2.5  # how strongly the leaders with a large lead are preferred
_ON_THE_WALL = 0.6  # the share of the steps across a bound that end on it, not before it


class Ground(NamedTuple):
    """A value for each coordinate."""

    low: Floats
    high: Floats
    grain: Floats
    is_choice: Booleans


class Parents(NamedTuple):
    """A row for each leader. The first `on_front` are feasible, and no other dominates them."""

    points: Floats
    shares: Floats  # the normalised costs
    lengths: Floats  # of a bold step
    on_front: int


@subroutine
def _another_draw(uniform: float) -> float:
    return uniform * 1024 % 1


@subroutine
def _neighbours(shares: Floats, parent: int, reach: float, window: float) -> tuple[int, int]:
    """The two nearest among some other leaders: from any two, up to the nearest of all."""
    size = shares.shape[0]
    count = 2 * (size / 2) ** (reach * reach)
    first, second, least, next_least = parent, parent, math.inf, math.inf
    for n in range(min(size - 1, int(count + 0.5))):
        other = (parent + 1 + (int(window * (size - 1)) + n) % (size - 1)) % size
        square = 0.0
        for k in range(shares.shape[1]):
            square += (shares[other, k] - shares[parent, k]) ** 2
        if square < least:
            first, second, least, next_least = other, first, square, least
        elif square < next_least:
            second, next_least = other, square
    return (first, second) if _another_draw(window) < 0.5 else (second, first)


@kernel
def vary(
    parents: Parents, ground: Ground, echoes: Floats, moves: Integers,
    uniform: Floats, normal: Floats, points: Floats, steps: Floats,
) -> None:  # fmt: skip
    """Fill `points`, a row for each move, and `steps` with the relative size of each mutation."""
    leaders, lengths, (low, high, grain, is_choice) = parents.points, parents.lengths, ground
    size, n = leaders.shape
    for i in range(moves.shape[0]):
        move, u = moves[i], uniform[i]
        mutates = move <= ECHO
        is_elite = u[ELITE] < (_ELITE_SHARE_OF_MUTANTS if mutates else _ELITE_SHARE)
        parent = int(u[PARENT] ** _GREED * (parents.on_front if is_elite else size))
        a, b = _neighbours(parents.shares, parent, u[REACH], u[WINDOW])
        rate = u[RATE] / n * (move == MUTATION) if mutates else 0.5 if move == CROSSOVER else 1.0
        for c in range(n):
            x, first, second, own = leaders[parent, c], leaders[a, c], leaders[b, c], u[DRAWS + c]
            is_chosen, step = c == int(u[COORDINATE] * n), 0.0
            if not (is_chosen or own < rate):
                points[i, c] = x
                continue
            if move == ECHO:
                step = echoes[int(u[SIZE] * echoes.shape[0])] * lengths[parent, c]
                step = math.copysign(step, u[STYLE] - 0.5) * (1 + 0.005 * normal[i, c])
            elif move == CROSSOVER:
                step = (first - x) * (1 + 0.1 * normal[i, c] * (u[STYLE] < 0.5))
            elif move == DIFFERENCE:
                step = (0.3 + 0.7 * u[SIZE]) * (first - second)
            elif move == LINE:
                step = (first - x) * (1.5 * u[SIZE] - 1)
            elif move == FLIGHT:
                step = (first - x) * own + 0.5 * u[SIZE] * (x - second)
            if is_choice[c] and step != 0.0:
                step = first - x
            if move == MUTATION or (is_chosen and step == 0.0):
                step = 0.6 * lengths[parent, c] * normal[i, c] * 1e-3 ** (u[SIZE] * u[SIZE])
                step = math.copysign(max(abs(step), grain[c]), step)
                if is_choice[c]:
                    step = low[c] + _another_draw(own) * (high[c] - low[c]) - x
            steps[i] = abs(step) / lengths[parent, c] * mutates
            wall = min(max(x + step, low[c]), high[c])
            inwards = max(0.0, (u[WALL] - _ON_THE_WALL) / (1 - _ON_THE_WALL)) * (wall != x + step)
            points[i, c] = wall + inwards * (x - wall)
            if points[i, c] == x and is_chosen:
                points[i, c] = min(max(x - step, low[c]), high[c])
