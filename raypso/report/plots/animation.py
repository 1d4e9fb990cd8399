"""A swarm with two free coordinates, moving over the contours of its function."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.config.build import Given, parse
from raypso.config.choices import FUNCTIONS
from raypso.objectives.space import Space
from raypso.report.plots import NothingToDraw, Subject, canvas
from raypso.report.plots.panels import describe_axis
from raypso.report.plots.parameters import sample
from raypso.store.record import Record

_GRID = 120
_LEVELS = 16
_MOST_FRAMES = 60
_MOST_PARTICLES = 2000


def draw(subject: Subject) -> canvas.Drawing:
    records = canvas.with_one_objective(canvas.with_swarms(subject, "animation"), "animation")
    if not (flat := [record for record in records if record.space.free.sum() == 2]):
        count = records[-1].space.free.sum()
        raise NothingToDraw(f"animation: needs 2 dimensions, and run {records[-1].id} has {count}")
    record = flat[-1]
    space, plane = record.space, np.flatnonzero(record.space.free)
    chosen = canvas.spread(len(record.snapshots.iterations), _MOST_FRAMES, 3)
    swarms = [record.snapshots.read("positions", n, _MOST_PARTICLES) for n in chosen]
    low, high = space.box if space.bounded else _reach(space, np.concatenate(swarms))
    grid = np.tile(low, (_GRID, _GRID, 1))
    grid[..., plane] = np.stack(np.meshgrid(*np.linspace(low, high, _GRID).T[plane]), axis=-1)

    function = subject.function or record.settings.function
    # A database's word is not enough to run the user's code.
    exact = subject.function or function in FUNCTIONS
    heights = _evaluated(record, str(function), grid) if exact else _interpolated(record, grid)

    figure = canvas.new_figure(4.6, 4.4)
    axes = figure.subplots()
    x, y = np.moveaxis(space.unrounded(grid)[..., plane], -1, 0)
    _contours(axes, x, y, record.settings.sign * canvas.drawable(heights))
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    axes.grid(False)
    for coordinate, which in zip(plane.tolist(), "xy", strict=True):
        describe_axis(record, coordinate, axes, which)
    how = "" if exact else "\ncontours interpolated; --function draws them exactly"
    figure.suptitle(f"{canvas.caption(record)}{how}", size="medium")
    frames = zip(record.snapshots.iterations[chosen].tolist(), swarms, strict=True)
    return canvas.Drawing(figure, _film(record, axes, {n: p[:, plane] for n, p in frames}))


def _reach(space: Space, values: Floats) -> Floats:
    """With an open side: the box, and where most of the swarm went."""
    low, high = np.quantile(space.encode(values), [0.02, 0.98], axis=0)
    low, high = np.minimum(low, space.box[0]), np.maximum(high, space.box[1])
    margin = np.where(high > low, 0.05 * (high - low), 1.0)
    return np.array([low - margin, high + margin]).clip(space.low, space.high)


def _evaluated(record: Record, function: str, grid: Floats) -> Floats:
    from raypso.objectives.evaluator import evaluate_aside
    from raypso.objectives.loading import Objective

    name = parse("function", Given(function, "--function"))
    settings = replace(record.settings, function=name, command=None, constraints=())
    is_given = settings.least_squares and not settings.observations
    objective = Objective(observations=record.observations() if is_given else None)
    return evaluate_aside(objective, settings, grid.reshape(_GRID**2, -1)).reshape(_GRID, _GRID)


def _interpolated(record: Record, grid: Floats) -> Floats:
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    space, (points, fitness, *_) = record.space, sample(record)
    low, high = grid[0, 0, space.free], grid[-1, -1, space.free]
    known, wanted = (
        (p[..., space.free] - low) / (high - low) for p in (space.encode(points), grid)
    )
    try:
        return griddata(known, fitness, wanted)
    except (QhullError, ValueError):  # too few points, or all on a line
        return np.full(grid.shape[:2], np.nan)


def _contours(axes: Any, x: Floats, y: Floats, heights: Floats) -> None:
    """Levels go by rank, so that any function shows its shape. Darker is better."""
    from matplotlib import colormaps

    if not len(finite := heights[np.isfinite(heights)]):
        return
    levels = np.unique(np.quantile(finite, np.linspace(0, 1, _LEVELS) ** 2))
    if len(levels) > 1:
        colours = colormaps["Blues_r"](np.linspace(0.1, 0.97, len(levels) - 1))
        axes.contourf(x, y, np.ma.masked_invalid(heights), levels, colors=colours)


def _film(record: Record, axes: Any, swarms: dict[int, Floats]) -> Iterator[list[Any]]:
    bests: dict[int, float] = {}
    for rows in record.history():
        rows = rows[np.isin(rows["iteration"], list(swarms))]
        bests |= dict(zip(rows["iteration"].tolist(), rows["best_fitness"].tolist(), strict=True))
    size = 5 if record.settings.particles <= 200 else 2.5
    (dots,) = axes.plot([], [], "o", ms=size, color="darkorange", mec="black", mew=size / 12)
    for iteration, points in swarms.items():
        dots.set_data(*points.T)
        best = f", best fitness {bests[iteration]:.4g}" if iteration in bests else ""
        yield [dots, axes.set_title(f"iteration {iteration}{best}", loc="left", size="medium")]
