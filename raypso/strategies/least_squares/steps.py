"""The steps that a descent tries in one batch."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.strategies.least_squares.jacobian import Jacobian
from raypso.strategies.least_squares.tensor_model import Step, TensorModel

# The lengths of the others, as shares of the first.
_SHARES, _SHARES_AFTER_FAILURE = (0.35, 2.5, 0.1, 6, 0.6, 0.02, 1.6), (0.35, 0.1, 0.02, 2.5, 0.6)
_NEAREST, _FARTHEST = 0.05, 4  # of the points that the model interpolates, in radii
_NEAR_WALL, _TO_WALL = 0.02, 0.8


class Steps(NamedTuple):
    points: Floats
    lengths: Floats
    gains: Floats  # as the model expects them
    excess: Floats
    prices: Floats  # the constraints' Lagrange multipliers at the first
    outlook: float  # the most that the model offers anywhere


def plan_steps(
    jacobian: Jacobian, base: Floats, values: Floats, points: Floats, table: Floats, radius: float,
    *, count: int, after_failure: bool, margins: Floats,
) -> Steps:  # fmt: skip
    """Up to `count` steps from the base. `table` has the values at the remembered `points`."""
    context, lengths = jacobian.context, _scales(jacobian, base)
    ordered = context.ordered
    distances = np.linalg.norm((points - jacobian.anchor)[:, ordered] / lengths, axis=1)
    reach = radius + np.linalg.norm((base - jacobian.anchor)[ordered] / lengths)
    least = max(_NEAREST * reach, 1e-6, 3 * context.spacing)
    near = (least < distances) & (distances < _FARTHEST * reach)
    found: dict[bytes, tuple[Floats, Step]] = {}
    outlook = math.inf
    with contextlib.suppress(np.linalg.LinAlgError):
        model = TensorModel(jacobian, base, values, lengths, points[near], table[near], margins)
        shares = (_SHARES_AFTER_FAILURE if after_failure else _SHARES)[: count - 1]
        for step in _steps(model, radius, shares):
            if np.isfinite(point := model.point_at(step.y)).all() and (point != base).any():
                found.setdefault(point.tobytes(), (point, step))
        if not context.is_rival(context.loss.total(values[: context.residual_count])):
            outlook = boldest.gain if (boldest := model.step(math.inf, model.room, 1)) else outlook
    steps = [step for _, step in found.values()]
    return Steps(
        np.array([point for point, _ in found.values()]).reshape(len(steps), len(base)),
        np.array([math.sqrt(step.y @ step.y) for step in steps]),
        np.array([step.gain for step in steps]),
        np.array([step.excess for step in steps]).reshape(len(steps), len(margins)),
        steps[0].prices if steps else margins,
        max([outlook, *(step.gain for step in steps)]),
    )


def _scales(jacobian: Jacobian, base: Floats) -> Floats:
    """Halfway between the ranges, as Levenberg would have it, and Marquardt's equal effects."""
    box, ordered = jacobian.context.box, jacobian.context.ordered
    lengths, is_real = jacobian.context.lengths(base)[ordered], box.grain[ordered] == 0
    # A parameter of one sign tends to act by its magnitude, so a small one moves by little.
    has_one_sign = jacobian.context.has_one_sign[ordered]
    lengths = np.where(
        has_one_sign, (2.5 * np.abs(base[ordered])).clip(0.03 * lengths, lengths), lengths
    )
    rises = jacobian.sizes * lengths + 1e-300
    factors = np.sqrt((rises.max() / rises).clip(1, 1e3))
    # A whole step of an integer must stay within reach.
    return np.where(is_real, lengths * factors / factors.max(), lengths)


def _steps(model: TensorModel, radius: float, shares: tuple[float, ...]) -> list[Step]:
    # A long step that ends on a wall tends to switch a part of the user's model off.
    room = np.where(np.abs(model.room) > _NEAR_WALL, _TO_WALL * model.room, model.room)
    if not (first := model.rounded_step(radius, room)):
        return []
    length, steps = math.sqrt(first.y @ first.y), [first]
    for share in shares if length else ():
        if share > 1 and length < 0.7 * radius:  # past the model's minimum
            steps.append(model.at((first.y * share**0.5).clip(*room), first.prices))
        elif step := model.rounded_step(share * length, room):
            steps.append(step)
    return steps
