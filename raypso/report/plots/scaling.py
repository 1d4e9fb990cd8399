"""Speed-up and efficiency against cores, beside the ideal."""

from collections import defaultdict

from matplotlib.ticker import NullLocator, StrMethodFormatter

from raypso.report.plots import NothingToDraw, Subject, canvas
from raypso.store.runs import Row


def draw(subject: Subject) -> canvas.Drawing:
    series = _series(subject.studies)
    if not series:
        raise NothingToDraw("scaling: there is no finished study of raypso scale or raypso sweep")
    figure = canvas.new_figure(8, 3.6)
    panels = dict(zip(("speedup", "efficiency"), figure.subplots(1, 2), strict=True))
    counts = sorted({1, *(_cores(row) for rows in series.values() for row in rows)})
    crowded = [row for rows in series.values() for row in rows if row["oversubscribed"]]
    for key, axes in panels.items():
        ideal = counts if key == "speedup" else [1] * len(counts)
        lines = axes.plot(counts, ideal, "k--", linewidth=1)
        for number, rows in enumerate(series.values()):
            x, y = list(map(_cores, rows)), [row[key] for row in rows]
            lines += axes.plot(x, y, marker="o", **canvas.style_of(number))
        if crowded:
            lines += axes.plot(list(map(_cores, crowded)), [r[key] for r in crowded], "kx", ms=10)
        axes.set_xscale("log", base=2)
        axes.set_xticks([counts[n] for n in canvas.spread(len(counts), 10)])
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlabel("cores (workers x threads)")
    panels["speedup"].set_yscale("log", base=2)
    panels["speedup"].yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panels["speedup"].set_title("Speed-up over the best one-thread run")
    panels["efficiency"].set(title="Efficiency", ylim=(0, None))
    labels = ["ideal", *map(canvas.literal, series), *["more cores than exist"] * bool(crowded)]
    canvas.add_legend(figure, lines, labels)
    return canvas.Drawing(figure)


def _cores(row: Row) -> int:
    return row["workers"] * row["threads"]


def _series(studies: dict[str, list[Row]]) -> dict[str, list[Row]]:
    """Along each line only the workers vary; or the threads, if there is just one worker."""
    series = defaultdict(list)
    for name, rows in studies.items():
        timed = [row for row in rows if row["speedup"]]
        by_threads = all(row["workers"] == 1 for row in timed)
        for row in sorted(timed, key=_cores):
            words = [f"study {name}"] * (len(studies) > 1) + [
                row["backend"],
                f"{row['mode']} scaling",
            ]
            if not by_threads:
                words.append(_count(row["threads"], "thread") + " each")
            if row["chunks"] and row["backend"] != "local":
                words.append(_count(row["chunks"], "chunk"))
            series[", ".join([*words, *filter(None, [row["place"]])])].append(row)
    return series


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"
