"""Choose the pictures of some databases, and the files that they go to."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from raypso.errors import InputError
from raypso.report import html
from raypso.report.output import check_output, writing
from raypso.report.plots import NothingToDraw, Subject, render, render_all
from raypso.report.scaling import summarise
from raypso.report.text import shortened
from raypso.store.database import Database
from raypso.store.record import read_records
from raypso.store.studies import read_studies

_FILE_TYPES = ("png", "svg", "pdf", "gif", "html")


@contextlib.contextmanager
def subject_of(paths: Sequence[str], ids: Sequence[int], function: str | None) -> Iterator[Subject]:
    """These runs of each database, or else all its runs and studies."""
    subject = Subject([], {}, function)
    with contextlib.ExitStack() as stack:
        for path in dict.fromkeys(paths):
            database = stack.enter_context(contextlib.closing(Database(path)))
            source = f" of {path}" if len(paths) > 1 else ""
            for record in read_records(database, list(dict.fromkeys(ids))):
                record.name += source
                subject.records.append(record)
            for number, rows in {} if ids else read_studies(database).items():
                subject.studies[f"{number}{source}"] = summarise(rows)
        yield subject


def files_for(
    subject: Subject,
    dbs: Sequence[str],
    kinds: Sequence[str],
    output: str | None,
    file_type: str | None,
) -> dict[str, bytes]:
    """`output` is one file, or the folder for files that are named after the database."""
    stem = Path(dbs[0]).stem if len(dbs) == 1 else "compared"
    suffix = Path(output or "").suffix.lower().lstrip(".")
    if output and output.endswith(os.sep):
        with contextlib.suppress(OSError):  # saving says what is wrong
            os.makedirs(output)
    if not output or output.endswith(os.sep) or os.path.isdir(output):
        if file_type == "html":
            return files_for(subject, dbs, kinds, str(Path(output or "", f"{stem}.html")), "html")
        pictures = render_all(kinds, subject, file_type or "png")
        return {str(Path(output or "", f"{stem}-{k}.{t}")): data for k, t, data in pictures}
    if not (file_type := file_type or suffix) or file_type not in _FILE_TYPES:
        endings = ", ".join(f".{ending}" for ending in _FILE_TYPES)
        raise InputError(f"output: {output} does not end in {endings}, or in {os.sep} for a folder")
    if suffix in _FILE_TYPES and suffix != file_type:
        raise InputError(f"output: {output} is not a name for {file_type.upper()}")
    if file_type == "html":
        drawn = []
        with contextlib.suppress(*[] if kinds else [NothingToDraw]):  # the tables are still of use
            drawn = list(render_all(kinds, subject, "svg"))
        return {output: html.report(shortened(", ".join(dbs), 100), subject, drawn)}
    if len(kinds) > 1:
        raise InputError(f"output: {output} holds one picture; for several, name a folder")
    usual = "animation" if file_type == "gif" else usual_kind(subject)
    return {output: render(kinds[0] if kinds else usual, subject, file_type)}


def usual_kind(subject: Subject) -> str:
    has_front = subject.records and subject.records[-1].front
    return "scaling" if subject.studies else "front" if has_front else "convergence"


def save(files: dict[str, bytes], replace: bool) -> None:
    for path in files:
        check_output(path, replace)
    for path, data in files.items():
        with writing(path, replace) as stream:
            stream.write(data)
