"""When each worker was evaluating. White is idle time, and red is a failure."""

import heapq

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from raypso.arrays import Floats, Integers
from raypso.events import Calls
from raypso.report.plots import NothingToDraw, Subject, canvas

_WORKED, _FAILED = ("#2f6fa7", "#5390c4"), "#d62728"  # neighbours alternate between two shades
_UNITS = ("hours", 3600.0), ("minutes", 60.0), ("seconds", 1.0), ("milliseconds", 1e-3)
_SHORTEST_PAUSE = 0.1  # seconds
_OVERLAP = 0.02  # of a call, which is put down to the clocks


def draw(subject: Subject) -> canvas.Drawing:
    for record in reversed(subject.records):
        if len((calls := record.calls()).worker):
            break
    else:
        raise NothingToDraw(
            "timeline: no run has the time of each evaluation; quick compiled code is not timed, "
            "and other quick evaluations are kept only when every swarm is"
        )
    calls = Calls(*np.array(calls)[:, calls.started.argsort(kind="stable")])
    lanes, owners = _lanes(calls, record.settings.workers or 1)
    start = _without_pauses(calls, record.result["loop_seconds"])
    total = max((start + calls.seconds).max(), 1e-9)
    unit, size = next((u, s) for u, s in _UNITS if total >= 3 * s or s < 1)
    left, right, failed = start / size, (start + calls.seconds) / size, calls.failed > 0

    figure = canvas.new_figure(8, float(np.clip(1.9 + 0.22 * len(owners), 2.8, 9)))
    axes = figure.subplots()
    corners = [[left, lanes - 0.4], [left, lanes + 0.4], [right, lanes + 0.4], [right, lanes - 0.4]]
    bars, turns = np.transpose(corners, (2, 0, 1)), lanes.argsort(kind="stable").argsort()
    worked = PolyCollection(list(bars), facecolors=np.take(_WORKED, turns % 2), linewidths=0)
    axes.add_collection(worked).set_rasterized(True)
    # An outline keeps even the briefest failure in sight.
    axes.add_collection(PolyCollection(list(bars[failed]), color=_FAILED, linewidths=0.6))
    firsts = np.unique(owners, return_index=True)[1]
    firsts = firsts[:: -(-len(firsts) // 20)]
    axes.set_yticks(firsts, owners[firsts].astype(str))
    y_name = "worker" + "\n(a row for each thread)" * (len(owners) > len(set(owners)))
    axes.set(xlim=(0, total / size), ylim=(len(owners) - 0.5, -0.5), xlabel=unit, ylabel=y_name)
    axes.grid(False)
    count, whole = int(calls.evaluations.sum()), record.result["nfev"]
    which = f"the first {count} of {whole}" if count < whole else count
    busy = calls.seconds.sum() / total / len(owners)
    title = f"{canvas.caption(record)}\n{which} evaluations, busy {busy:.0%} of the time"
    figure.suptitle(f"Timeline: {title}", size="medium")
    keys = [
        Patch(color=_WORKED[0], label="evaluating"),
        Patch(color=_FAILED, label=f"failed: {calls.failed.sum():.0f}"),
        Patch(facecolor="white", edgecolor="0.5", label="idle"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    return canvas.Drawing(figure)


def _without_pauses(calls: Calls, seconds: float) -> Floats:
    """The starts on the run's own clock, which stood still before each resume."""
    start = calls.started - calls.started[0]
    ends = np.maximum.accumulate(start + calls.seconds)
    gaps, paused = start[1:] - ends[:-1], ends[-1] - seconds
    for n in np.argsort(-gaps):
        if paused < _SHORTEST_PAUSE or gaps[n] < _SHORTEST_PAUSE:
            break
        start[n + 1 :] -= min(gaps[n], paused)
        paused -= gaps[n]
    return start


def _lanes(calls: Calls, workers: int) -> tuple[Integers, Integers]:
    """Each call's row, and each row's worker. Calls that overlap have different rows."""
    lanes, owners = np.zeros(len(calls.worker), np.int64), list[int]()
    for worker in sorted({*range(workers), *calls.worker.astype(int).tolist()}):
        free_at = [(-np.inf, len(owners))]
        owners.append(worker)
        for n in np.flatnonzero(calls.worker == worker):
            if free_at[0][0] <= calls.started[n] + _OVERLAP * calls.seconds[n]:
                lanes[n] = heapq.heappop(free_at)[1]
            else:
                lanes[n] = len(owners)
                owners.append(worker)
            ends = calls.started[n] + (1 - _OVERLAP) * calls.seconds[n]
            heapq.heappush(free_at, (ends, lanes[n]))
    return lanes, np.array(owners)
