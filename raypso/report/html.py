"""One page with everything in it: no script, and nothing fetched from elsewhere."""

import base64
from html import escape

from raypso.report import summary
from raypso.report.plots import Picture, Subject
from raypso.report.scaling import study_section
from raypso.report.text import Section, cell_text, printable

_TYPES = {"svg": "image/svg+xml", "png": "image/png", "gif": "image/gif"}
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
h1 { overflow-wrap: anywhere; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem; }
h3 { margin-bottom: .3rem; }
img { display: block; max-width: 100%; margin: 1.5rem 0; }
section { overflow-x: auto; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .7rem .15rem .3rem; text-align: left; vertical-align: top; }
tr:nth-child(even) { background: #f3f5f7; }
pre { font-size: 13px; color: #555; white-space: pre-wrap; overflow-wrap: anywhere; }
details { border-top: 1px solid #ddd; padding: .5rem 0; }
summary { cursor: pointer; font-weight: 600; }
</style>"""


def report(title: str, subject: Subject, pictures: list[Picture]) -> bytes:
    title = escape(cell_text(f"raypso: {title}"))
    parts = [_HEAD, f"<title>{title}</title>", f"<h1>{title}</h1>"]
    if subject.records:
        parts.append(_section(summary.runs_section(subject.records), "h2"))
    parts += [_section(study_section(*study), "h2") for study in subject.studies.items()]
    parts += ["<h2>Plots</h2>"] * bool(pictures)
    for kind, file_type, data in pictures:
        source = f"data:{_TYPES[file_type]};base64,{base64.b64encode(data).decode()}"
        parts.append(f'<img alt="{kind}" src="{source}">')
    parts += ["<h2>Each run</h2>"] * bool(subject.records)
    for record in subject.records:
        parts.append("<details open>" if record is subject.records[-1] else "<details>")
        name = escape(cell_text(f"Run {record.name}: {record.title}"))
        parts.append(f"<summary>{name}</summary>")
        outcome, *others = summary.run_sections(record)
        parts += [_section(s, "h3") for s in [outcome._replace(title="Outcome"), *others]]
        parts.append("</details>")
    return "\n".join([*parts, "</html>\n"]).encode()


def fragment(sections: list[Section]) -> str:
    """For a notebook, which has styles of its own."""
    return "\n".join(_section(section, "h4") for section in sections)


def _section(section: Section, heading: str) -> str:
    rows = [
        "<tr>" + "".join(f"<{tag}>{escape(cell_text(value))}</{tag}>" for value in row) + "</tr>"
        for tag, row in [("th", section.headings), *(("td", row) for row in section.rows)]
        if row
    ]
    note = f"<pre>{escape(printable(section.note))}</pre>" if section.note else ""
    title = f"<{heading}>{escape(cell_text(section.title))}</{heading}>"
    return "\n".join([f"{title}<section><table>", *rows, f"</table></section>{note}"])
