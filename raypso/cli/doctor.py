import sys

import click

from raypso.cli.options import json_flag
from raypso.report.text import to_json


@click.command()
@json_flag
def doctor(as_json: bool) -> None:
    """Check what raypso can use here. Exits with 1 if something is broken, not just absent.

    \b
    Example:
      raypso doctor
    """
    from raypso.cluster.doctor import examine

    findings = []
    for finding in examine():
        findings.append(finding)
        if not as_json:
            click.echo(f"{finding.state:8}{finding.subject:11}{finding.seen}")
            if finding.fix:
                click.echo(f"{'':19}fix: {finding.fix}")
    if as_json:
        click.echo(to_json([finding._asdict() for finding in findings]))
    sys.exit(any(finding.state == "problem" for finding in findings))
