"""Speed-up and efficiency from a scaling study."""

from collections import defaultdict
from typing import Any

from raypso.events import PHASES
from raypso.report.text import Section, text_table
from raypso.store.runs import Row
from raypso.store.studies import Cell


def summarise(measurements: list[Row]) -> list[Row]:
    """A row per cell, from its fastest repeat.

    Speed is evaluations per second, which serves strong and weak scaling alike. The baseline is
    the fastest run on one thread; without one, there is no speed-up to give.
    """

    def speed(run: Row) -> float:
        return run["evaluations"] / run["seconds"]

    cells = defaultdict(list)
    for run in measurements:
        cells[Cell(*map(run.__getitem__, Cell._fields))].append(run)
    timed = [run for run in measurements if run["status"] == "finished"]
    baseline = max((speed(r) for r in timed if r["workers"] * r["threads"] == 1), default=None)
    rows = []
    for cell, runs in cells.items():
        used = cell.workers * cell.threads
        row: dict[str, Any] = cell._asdict() | {"oversubscribed": used > runs[0]["cores"]}
        for status in "finished", "failed", "out_of_time":
            row[status] = sum(run["status"] == status for run in runs)
        best = max((run for run in runs if run["status"] == "finished"), key=speed, default={})
        row |= {key: best.get(key) for key in ("seconds", *PHASES)}
        row["bytes_per_iteration"] = (
            best["bytes_received"] / (best["iterations"] + 1) if best else None
        )
        row["speedup"] = speed(best) / baseline if best and baseline else None
        row["efficiency"] = row["speedup"] and row["speedup"] / used
        rows.append(row)
    return rows


def study_section(name: object, rows: list[Row]) -> Section:
    keys = [*Cell._fields, "finished", "failed", "out_of_time"]
    keys = [key for key in keys if any(row[key] for row in rows)]
    formats = {"seconds": ".3f", "speedup": ".2f", "efficiency": ".2f"}
    formats |= dict.fromkeys(PHASES, ".3f")
    lines = [
        [row[key] for key in keys]
        + ["" if row[key] is None else format(row[key], spec) for key, spec in formats.items()]
        + ["*" * row["oversubscribed"]]
        for row in rows
    ]
    names = {"finished": "runs", "out_of_time": "out of time", "speedup": "speed-up"}
    headings = [names.get(key, key) for key in [*keys, *formats, ""]]
    notes = ["Seconds are the fastest repeat's; the phases are rank 0's."]
    if any(row["oversubscribed"] for row in rows):
        notes.append("* uses more cores than exist, so it says nothing about scaling.")
    if not any(row["speedup"] for row in rows):
        notes.append("No one-thread run finished, so there is no baseline for speed-up.")
    return Section(f"Scaling study {name}", lines, headings, "\n".join(notes))


def scaling_table(rows: list[Row]) -> str:
    section = study_section(None, rows)
    return f"{text_table(section.headings, section.rows)}\n{section.note}"
