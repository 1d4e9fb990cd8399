"""What `run`, `show` and the HTML report say about a Pareto front."""

from typing import Any

from raypso.report.text import Section, cell_text, shortened

_MOST_PARAMETERS = 60


def roles(result: dict[str, Any]) -> list[tuple[str, int]]:
    """The ends and the knee, each with its row."""
    ends = [(f"best {name}", row) for name, row in result["ends"].items()]
    return [*ends, ("knee", result["knee"])] if ends else []


def front_line(result: dict[str, Any]) -> str:
    size = result["front_size"]
    return f"front of {size} point{'s' * (size != 1)}, hypervolume {result['hypervolume']:.8g}"


def front_sections(result: dict[str, Any]) -> list[Section]:
    if "front_size" not in result:
        return []
    if not (marked := roles(result)):
        return [Section("Front", [], note="It is empty: no feasible point has finite objectives.")]
    names, (titles, rows) = result["objectives"], map(list, zip(*marked, strict=True))
    parameters = result.get("parameters") or {f"x{c}": v for c, v in enumerate(result["x"].T, 1)}
    columns = [
        ("id", result["ids"]),
        *zip(names, result["fun"].T, strict=True),
        *list(parameters.items())[:_MOST_PARAMETERS],
    ]
    table = [[shortened(name, 40), *values[rows].tolist()] for name, values in columns]
    reference = zip(names, result["reference"].tolist(), strict=True)
    corner = ", ".join(f"{name} = {cell_text(value)}" for name, value in reference)
    notes = [f"The hypervolume is measured up to {corner}."]
    if len(result["ids"]) < result["front_size"]:
        notes.append(f"The front was thinned to {len(result['ids'])} points; see front_size.")
    if (more := len(parameters) - _MOST_PARAMETERS) > 0:
        notes.append(f"There are {more} more parameters.")
    notes.append(
        "raypso export writes the points with their parameters."
        if result["run_id"]
        else "To get the other points, run with --db or --json."
    )
    title = front_line(result).capitalize()
    return [Section(title, table, ["", *(shortened(t, 24) for t in titles)], "\n".join(notes))]
