"""Measure the error that rounding or chance leaves in the residuals.

A third difference cancels slope and curvature, and its many residuals are as many samples of the
error. The spacing grows until the slope shows, since rounded output does not change at all nearby.
"""

import math

import numpy as np

from raypso.arrays import Floats
from raypso.strategies.least_squares.search import FitContext, FitSearch, Samples

_SPACINGS = 1e-7, 1e-5, 3e-4, 3e-3, 3e-2  # of the range
_CLEAR, _EXACT = 0.15, 1e-5  # the third difference, as a share of the first
_ATTEMPTS = 10


class PrecisionProbe(FitSearch):
    KEYS = ("centre", "residuals", "rung", "attempts_left", "has_failed", "least")

    def __init__(self, context: FitContext, centre: Floats, residuals: Floats) -> None:
        self.context, self.centre, self.residuals = context, centre, residuals
        self.rung = (
            int(np.searchsorted(_SPACINGS[:-1], context.spacing / 30)) if context.error else 0
        )
        self.attempts_left = _ATTEMPTS if len(context.box.reals) else 0
        self.least, self.has_failed = math.inf, False

    def ask(self, room: int) -> Floats:
        box, x = self.context.box, self.centre
        step = _SPACINGS[self.rung] * self.context.lengths(x) * (box.grain == 0)
        signs = np.where(x - box.low < box.high - x, 1, -1)
        if self.has_failed:  # perhaps on that side only
            has_room = np.minimum(x - box.low, box.high - x) > 3 * step
            signs = np.where(has_room, self.context.random.choice([-1, 1], len(x)), signs)
        step *= signs
        step *= self.context.random.uniform(0.5, 1, len(x))
        return box.clipped(x + np.arange(1, 4 if self.attempts_left else 1)[:, None] * step)

    def tell(self, samples: Samples) -> None:
        context, self.attempts_left = self.context, self.attempts_left - 1
        self.has_failed = len(samples.places) < 3
        if self.has_failed:
            context.spacing = context.spacing if context.error else 10 * _SPACINGS[self.rung]
            return
        near, middle, far = samples.values[:, : len(self.residuals)] - self.residuals
        rise, rest = float(np.linalg.norm(far)), float(np.linalg.norm(far - 3 * (middle - near)))
        is_clear, is_last = rest < _CLEAR * rise, self.rung == len(_SPACINGS) - 1
        if is_clear or is_last or near.all():
            self.least = min(self.least, rest / 20**0.5)
        if not (is_clear or is_last):
            self.rung += 1 if rise or self.rung else 2
            context.spacing = max(context.spacing, min(10 * _SPACINGS[self.rung], _SPACINGS[-1]))
            return
        is_exact = not self.rung and rest <= _EXACT * rise
        context.error = 0.0 if is_exact or not math.isfinite(self.least) else self.least
        slope = rise / (3 * _SPACINGS[self.rung])
        context.spacing = min(math.sqrt(context.error / slope), _SPACINGS[-1]) if slope else 0.0
        self.attempts_left = 0
