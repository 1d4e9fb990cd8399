"""The linear algebra of the standard errors, in coordinates where each slope has length 1."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from raypso.arrays import Booleans, Floats, Integers

_LEAST_SINGULAR_VALUE = 1e-7
_CLEAR = 2  # times the error of the slopes, by which a direction must change the residuals


class Directions(NamedTuple):
    """The principal axes of the Jacobian, as rows, within what the constraints allow."""

    axes: Floats
    singular_values: Floats
    limits: Floats  # below which each singular value may be zero but for the slopes' errors

    @property
    def is_seen(self) -> Booleans:
        return self.singular_values > self.limits

    def inverse(self) -> Floats:
        """The pseudo-inverse of J'J."""
        root = self.axes[self.is_seen] / self.singular_values[self.is_seen, None]
        return root.T @ root

    def unseen_groups(self) -> list[Integers]:
        """The sets of coordinates that can change together and leave the residuals as they are."""
        axes, limits = self.axes[~self.is_seen], self.limits[~self.is_seen, None]
        axes = axes * (np.abs(axes) > (10 * limits).clip(1e-4, 0.5 / np.sqrt(axes.shape[1])))
        linked = np.abs(axes.T @ axes) > 1e-7
        labels = connected_components(linked, directed=False)[1]
        unseen = dict.fromkeys(labels[linked.diagonal()].tolist())
        return [np.flatnonzero(labels == label) for label in unseen]


def directions(triangle: Floats, errors: Floats, normals: Floats) -> Directions:
    """`triangle` is the R of the Jacobian's QR. No direction has a part along the `normals`."""
    basis = np.eye(triangle.shape[1])
    if len(normals):
        _, sizes, axes = np.linalg.svd(normals / np.linalg.norm(normals, axis=1)[:, None])
        basis = axes[np.count_nonzero(sizes > 1e-5) :]
    if not len(basis):
        return Directions(basis, np.empty(0), np.empty(0))
    _, found, axes = np.linalg.svd(triangle @ basis.T)
    singular_values = np.zeros(len(basis))  # there may be fewer residuals than parameters
    singular_values[: len(found)], axes = found, axes @ basis
    limits = _CLEAR * np.linalg.norm(axes * errors.clip(0, 1), axis=1)
    return Directions(axes, singular_values, limits.clip(_LEAST_SINGULAR_VALUE))
