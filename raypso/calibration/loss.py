"""The losses of a fit, as SciPy's `least_squares` defines them, but without its factor of 1/2."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats

Curve = Callable[[Floats], Any]

# Of z, the squared residual in units of the scale: rho(z), rho'(z), and rho'(z) + 2 z rho''(z).
_ROBUST: dict[str, tuple[Curve, Curve, Curve]] = {
    "soft_l1": (
        lambda z: 2 * z / (1 + np.sqrt(1 + z)),
        lambda z: (1 + z) ** -0.5,
        lambda z: (1 + z) ** -1.5,
    ),
    "huber": (
        lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
        lambda z: np.maximum(z, 1) ** -0.5,
        lambda z: 1.0 * (z <= 1),
    ),
    "cauchy": (np.log1p, lambda z: 1 / (1 + z), lambda z: (1 - z) / (1 + z) ** 2),
}


class Loss(NamedTuple):
    name: str = "linear"
    scale: float = 1.0

    @property
    def is_robust(self) -> bool:
        return self.name in _ROBUST

    def _curve(self, which: int, residuals: Floats) -> Floats:
        return _ROBUST[self.name][which]((residuals / self.scale) ** 2)

    def total(self, residuals: Floats) -> float:
        """The fitness. BLAS would round differently for each number of threads."""
        if not self.is_robust:
            return float((residuals * residuals).sum())
        return float(self.scale**2 * self._curve(0, residuals).sum())

    def weights(self, residuals: Floats) -> Floats:
        """Those of iteratively reweighted least squares."""
        return self._curve(1, residuals) if self.is_robust else np.ones(len(residuals))

    def curvatures(self, residuals: Floats) -> Floats:
        """The slope of the influence function, at each residual."""
        return self._curve(2, residuals) if self.is_robust else np.ones(len(residuals))
