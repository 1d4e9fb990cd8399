"""Numbers that a measured table uses for "no data", without saying so."""

import re

import numpy as np

from raypso.arrays import Floats

FILL_VALUE = 1e20  # NetCDF and many climate models mark gaps with numbers from here on
_CODE = re.compile(r"-?99+(\.9+|\.25)?|-9\.99+|-(\d)\2\2+(\.\2+)?|-3276[78]")


def gap_markers(values: Floats) -> list[float]:
    """Rows of one digit, and huge numbers, that lie far from all the other values."""
    distinct = np.unique(values[~np.isnan(values)])
    ends = {*distinct[:4].tolist(), *distinct[-4:].tolist()}
    suspects = [v for v in ends if abs(v) >= FILL_VALUE or _CODE.fullmatch(f"{v:.9g}")]
    if not len(rest := distinct[~np.isin(distinct, suspects)]):
        return []
    low, high = rest[0], rest[-1]
    reach = max(3 * (high - low), abs(low), abs(high))
    return sorted(
        v for v in suspects
        if v < 0 <= low or not (low - reach) <= v <= (high + reach)
        if abs(v) < FILL_VALUE or abs(v) > 1e6 * reach
    )  # fmt: skip


def doubtful_marker(values: Floats) -> float | None:
    """A whole negative number, such as -1, that keeps coming among values that are never so."""
    negatives, distinct = values[values < 0], np.unique(values[values >= 0])
    is_lone = len(negatives) > 2 and not np.ptp(negatives) and negatives[0] % 1 == 0
    return float(negatives[0]) if is_lone and (distinct % 1).any() else None
