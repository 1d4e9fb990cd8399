"""What `run`, `show` and the HTML report say about a fit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from raypso.report.text import Section, point_by_name, shortened

_ASSUMPTIONS = (
    "These assume that the model is right and nearly linear within the intervals, and that the\n"
    "weighted errors are independent, with one variance, which is estimated from the residuals."
)
_MOST_IN_A_MATRIX, _MOST_PAIRS = 8, 10


def fit_sections(result: dict[str, Any], with_correlations: bool = True) -> list[Section]:
    if "series" not in result:
        return []
    named = point_by_name(result)
    sections = [_series(result["series"]), _estimates(result, named)]
    if with_correlations and (correlations := _correlations(result["correlation"], list(named))):
        sections.append(correlations)
    if result["warnings"]:
        lines = [
            f"- {text[0].upper() + text[1:] if text.startswith('the') else text}."
            for text in result["warnings"]
        ]
        sections.append(Section("Warnings", [], note="\n".join(lines)))
    return sections


def _figure(value: float, digits: int) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}g}"


def _series(series: dict[str, dict[str, Any]]) -> Section:
    rows = [
        [
            shortened(name, 40), its["count"], _figure(its["rmse"], 4), _figure(its["bias"], 3),
            _figure(its["r2"], 5), _figure(its["autocorrelation"], 2),
        ]
        for name, its in series.items()
    ]  # fmt: skip
    headings = "series", "observations", "RMSE", "bias", "R2 (Nash-Sutcliffe)", "autocorrelation"
    return Section("Goodness of fit", rows, headings)


def _estimates(result: dict[str, Any], named: dict[str, Any]) -> Section:
    rows = []
    for (name, value), stderr, (low, high) in zip(
        named.items(), result["stderr"], result["intervals"], strict=True
    ):
        if not isinstance(value, float) or not stderr > 0:
            rows.append([name, value, "", ""])
            continue
        # Enough digits to show two of the standard error's.
        digits = int(np.clip(2.5 + np.log10(abs(value) / stderr + 1e-9), 3, 15))
        interval = f"{_figure(low, digits)} to {_figure(high, digits)}"
        rows.append([name, _figure(value, max(6, digits)), _figure(stderr, 3), interval])
    headings = "parameter", "value", "standard error", "95% interval"
    return Section("Estimates", rows, headings, _ASSUMPTIONS * any(row[2] for row in rows))


def _correlations(matrix: Any, names: Sequence[str]) -> Section | None:
    known = np.flatnonzero(np.isfinite(matrix.diagonal())).tolist()
    if len(known) < 2:
        return None
    if len(known) <= _MOST_IN_A_MATRIX:
        rows = [
            [names[a], *(f"{matrix[a, b]:+.3f}" if b < a else "" for b in known[:-1])]
            for a in known[1:]
        ]
        return Section("Correlations", rows, ["", *(shortened(names[b], 14) for b in known[:-1])])
    pairs = sorted(((a, b) for b in known for a in known if a < b), key=lambda p: -abs(matrix[p]))
    rows = [[names[a], names[b], f"{matrix[a, b]:+.3f}"] for a, b in pairs[:_MOST_PAIRS]]
    return Section("The strongest correlations", rows, note="show --json has them all")
