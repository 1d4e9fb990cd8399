import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

from raypso.cli.job_options import request_flags
from raypso.cli.options import given_flags, json_flag
from raypso.cli.reporting import tidy_on_sigterm
from raypso.config.build import Given
from raypso.config.cluster import REQUEST_FIELDS, build_request, read_site
from raypso.errors import InputError
from raypso.logs import logging_at
from raypso.report.text import to_json

if TYPE_CHECKING:
    from raypso.cluster.doctor import Finding

_OF_A_RUN = ("backend", "workers", "threads")
# A site profile may say otherwise, since some sites give only whole nodes.
_SHAPE = {"cores": 2, "place": "scatter"}
_SIZE = {"chunks": 2, "walltime": "1m", "name": "doctor"}


@click.command()
@click.option("--job", "in_a_job", is_flag=True,
              help="Check the cluster's compute nodes by submitting a short job.")  # fmt: skip
@request_flags([key for key in REQUEST_FIELDS if key not in _OF_A_RUN], _SHAPE | _SIZE)
@json_flag
def doctor(in_a_job: bool, as_json: bool, site: str | None, **flags: Any) -> None:
    """Check what raypso can use on this machine or cluster.

    Each problem is printed with its fix. The exit status is 1 if something is broken, but not if
    an optional part is merely absent. The options that describe a batch job need --job.

    \b
    Examples:
      raypso doctor
      raypso doctor --job --queue short --setup 'module load openmpi'
    """
    given = given_flags(flags)
    if not in_a_job and (given or site):
        raise InputError(f"--{next(iter(given), 'site')}: is for the trial job; add --job")
    findings = []
    with logging_at("info"), tidy_on_sigterm():
        for finding in _in_a_job(site, given) if in_a_job else _here():
            findings.append(finding)
            if not as_json:
                click.echo(f"{finding.state:8}{finding.subject:11}{finding.seen}")
                if finding.fix:
                    click.echo(f"{'':19}fix: {finding.fix}")
    if as_json:
        click.echo(to_json([finding._asdict() for finding in findings]))
    sys.exit(any(finding.state == "problem" for finding in findings))


def _here() -> Iterable["Finding"]:
    from raypso.cluster.doctor.here import examine

    return examine()


def _in_a_job(site: str | None, given: dict[str, Given]) -> Iterable["Finding"]:
    from raypso.cluster.doctor.submission import examine_in_a_job
    from raypso.cluster.schedulers import scheduler_named

    shape, size = ({key: Given(v, key) for key, v in table.items()} for table in (_SHAPE, _SIZE))
    profile = {key: entry for key, entry in read_site(site).items() if key not in _OF_A_RUN}
    request = build_request(shape | profile | size | given)
    return examine_in_a_job(scheduler_named(request.scheduler), request)
