"""What `show` and the HTML report say about runs."""

import json
from dataclasses import asdict
from typing import Any

from raypso.config.remarks import ignored_settings
from raypso.config.settings import FIELDS
from raypso.report.fit import fit_sections
from raypso.report.front import front_line, front_sections
from raypso.report.text import Section, cell_text, point_by_name, shortened
from raypso.store.record import Record

_MOST_COORDINATES = 60
_MOST_FAILURES = 10
_ERROR_LINES = 8
_SAID_ELSEWHERE = (
    "function",
    "command",
    "label",
    "db",
    "log_level",
    "progress",
    "backend",
    "workers",
    "threads",
)
_ALWAYS_SHOWN = ("method", "w", "phi_1", "phi_2")


def as_data(record: Record, with_failures: bool) -> dict[str, Any]:
    count, failures = record.failures(None if with_failures else 0)
    about = {key: record.row[key] for key in ("objective", "started", "ended", "host", "versions")}
    return {
        **record.result,
        "status": record.status,
        "names": record.space.names,
        **about,
        "settings": asdict(record.settings),
        "timings": record.timings,
        "failure_count": count,
        **({"failures": failures} if with_failures else {}),
    }


def runs_section(records: list[Record]) -> Section:
    headings = "run", "status", "objective", "label", "method", "seed", "iterations", "evaluations"
    rows = [
        [
            record.name, record.status, shortened(record.objective, 40),
            shortened(record.settings.label or "", 40), record.settings.method,
            *(record.result[key] for key in ("seed", "nit", "nfev")),
            _best(record),
            record.result["loop_seconds"],
        ]
        for record in records
    ]  # fmt: skip
    return Section("Runs", rows, [*headings, "best fitness", "seconds"])


def _best(record: Record) -> str:
    if record.front:
        return front_line(record.result)
    return cell_text(record.result["fun"]) + _qualifier(record)


def _qualifier(record: Record) -> str:
    """What must be read with the best fitness."""
    result = record.result
    error = f" +- {result['fun_stderr']:.2g}" if result.get("repeats") else ""
    return error + " (infeasible)" * (record.has_result and result.get("violation", 0) != 0)


def progress_line(record: Record) -> str:
    result = record.result
    best = (
        front_line(result)
        if record.front
        else f"best fitness {result['fun']:.8g}{_qualifier(record)}"
    )
    return f"iteration {result['nit']}, {result['nfev']} evaluations, {best}"


def result_sections(result: dict[str, Any]) -> list[Section]:
    facts = {
        "best fitness": None if "front_size" in result else repr(result["fun"]),
        **_facts(result),
        "method": result["method"],
        "seed": result["seed"],
        "run": result["run_id"],
    }
    title = f"{'Success' if result['success'] else 'No success'}: {result['message']}"
    outcome = Section(title, [fact for fact in facts.items() if fact[1] is not None])
    point = None if "series" in result else _best_point(result)
    return list(filter(None, [outcome, point, *fit_sections(result), *front_sections(result)]))


def _facts(result: dict[str, Any]) -> dict[str, Any]:
    return {
        "standard error": result.get("fun_stderr"),
        "repeats": result.get("repeats"),
        "violation": result.get("violation"),
        "best directory": result.get("directory"),
        "iterations": result["nit"],
        "evaluations": result["nfev"],
        "seconds iterating": result["loop_seconds"],
    }


def run_sections(record: Record) -> list[Section]:
    result = record.result
    point = _best_point(result) if record.has_result else None
    first = _outcome(record), point, *fit_sections(result), *front_sections(result)
    return list(filter(None, [*first, _settings(record), _phases(record), _failures(record)]))


def _outcome(record: Record) -> Section:
    row, result = record.row, record.result
    why = row["message"]
    if record.status == "killed":
        why = "its process has gone; raypso resume continues it"
    best = repr(result["fun"]) if record.has_result else "none yet"
    facts = {
        "objective": row["objective"],
        "label": row["label"],
        "status": f"{record.status}: {why}" if why else record.status,
        "best fitness": None if record.front else best,
        **_facts(result),
        "started": row["started"],
        "ended": row["ended"],
        "ran on": f"{row['host']}: {row['backend']}, {row['workers']} x {row['threads']} threads",
    }
    return Section(f"Run {record.id}", [fact for fact in facts.items() if fact[1] is not None])


def _best_point(result: dict[str, Any]) -> Section | None:
    if "front_size" in result:
        return None
    named = point_by_name(result)
    rows = [(name, str(value)) for name, value in named.items()]
    if "parameters" in result or len(rows) <= _MOST_COORDINATES:
        return Section("Best point", rows)
    note = f"There are {len(rows) - _MOST_COORDINATES} more in the result's x, or in show --json."
    return Section("Best point", rows[:_MOST_COORDINATES], note=note)


def chosen_settings(record: Record) -> dict[str, Any]:
    """Those that had a part in the run and are not at their defaults."""
    settings = record.settings
    unused = ignored_settings(settings)
    return {
        key: value
        for key, value in asdict(settings).items()
        if key not in unused and (key in _ALWAYS_SHOWN or value != FIELDS[key].default)
    }


def setting_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _settings(record: Record) -> Section:
    chosen = {k: v for k, v in chosen_settings(record).items() if k not in _SAID_ELSEWHERE}
    chosen |= {f"parameters.{name}": value for name, value in chosen.pop("parameters", {}).items()}
    rows = [(key, shortened(setting_text(value), 200)) for key, value in chosen.items()]
    return Section("Settings", rows, note="The others are at their defaults.")


def _phases(record: Record) -> Section:
    if not (total := sum(record.timings.values())):
        return Section("Time by phase", [], note="It is written when the run stops.")
    rows = [
        (name, f"{spent:.3f}", f"{spent / total:.0%}") for name, spent in record.timings.items()
    ]
    note = "The time since it was last resumed is not in these." * (record.row["ended"] is None)
    return Section("Time by phase", rows, ("phase", "seconds", "share"), note)


def _point_text(named: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {cell_text(value)}" for name, value in named.items())


def _failures(record: Record) -> Section:
    count, failures = record.failures(_MOST_FAILURES)
    if not count:
        return Section("Failures", [], note="None.")
    rows = [
        [
            *(failure[key] for key in ("iteration", "particle", "attempt", "reason")),
            shortened(_point_text(failure["parameters"]), 80),
        ]
        for failure in failures
    ]
    notes = [f"and {count - len(rows)} more; show --json has them all"] * (count > len(rows))
    if directory := failures[0]["directory"]:
        notes.append(f"The files of the first are in {directory}")
    if output := failures[0]["error_output"].strip().splitlines()[-_ERROR_LINES:]:
        notes += ["The error output of the first ends:", *(f"  {line}" for line in output)]
    headings = "iteration", "particle", "attempt", "reason", "point"
    return Section(f"Failures: {count}", rows, headings, "\n".join(notes))
