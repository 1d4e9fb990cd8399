"""The checks inside a trial job. Each finding is written at once, since the walltime is short."""

import contextlib
import fcntl
import json
import shutil
import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import raypso
from raypso.cluster.doctor import MATCH_MPI, Finding, probe
from raypso.cluster.doctor.submission import DONE, FAILED_SETUP, FINDINGS, MORE_TIME, last_words
from raypso.cluster.launch import Launcher, RayDidNotStart
from raypso.cluster.schedulers import scheduler_of_this_job
from raypso.cluster.shared_files import is_published
from raypso.cluster.submit import LOG, Problem
from raypso.config.cluster import Request
from raypso.config.settings import Settings
from raypso.errors import InputError, RunError
from raypso.store.claim import NO_LOCKS, lacks_locks

_NO_FOLDER = 42  # the status of a task that cannot write to the folder
_STOP_SECONDS = 1


class _Trial:
    def __init__(self, request: Request, folder: Path, seconds: float) -> None:
        self._request, self._folder = request, folder
        self._end = time.monotonic() + seconds
        self._scheduler = scheduler_of_this_job(request.scheduler)
        self._hosts = self._scheduler.allotted()
        self._reports = folder / "reports"
        self._reports.mkdir(exist_ok=True)
        self._log_start, self._deadline = 0, self._end

    def findings(self) -> Iterator[Finding]:
        cores = ", ".join(f"{count} on {host}" for host, count in self._hosts.items())
        yield Finding("job", "ok", f"{self._scheduler.name} gave these cores: {cores}")
        if (failed := self._folder / FAILED_SETUP).exists():
            line, said = failed.read_text().splitlines()[0], last_words(self._folder / LOG)
            fix = "mend that line, since a job would go on without it"
            yield Finding("setup", "problem", f"`{line}` failed: {said}", fix)
        for check in self._launcher_and_folder, self._python_locks_and_binding:
            found = list(check())
            yield from found
            if any(f.state == "problem" and f.subject not in ("locks", "binding") for f in found):
                return  # all else would fail for the same cause
        yield self._mpi()
        yield self._ray()

    def _begin(self, part: float) -> float:
        """Returns the time by which a check that gets this part of the rest must end."""
        self._log_start = (self._folder / LOG).stat().st_size
        self._deadline = time.monotonic() + part * (self._end - time.monotonic())
        return self._deadline

    def _launcher(self, part: float) -> Launcher:
        return Launcher(
            self._scheduler, self._request, Problem(Settings(), []), self._folder, self._hosts, 1,
            self._begin(part), _STOP_SECONDS,
        )  # fmt: skip

    def _probe(self, kind: str) -> list[str]:
        return ["-m", probe.__name__, kind, str(self._reports)]

    def _report(self, name: str) -> Any:
        """Or, under `error`, why there is none."""
        if is_published(self._reports, name):
            return json.loads((self._reports / name).read_text())
        if time.monotonic() >= self._deadline:
            return {"error": "no answer in time", "fix": f"read {self._folder / LOG}; {MORE_TIME}"}
        return {"error": last_words(self._folder / LOG, self._log_start) or "no answer"}

    def _launcher_and_folder(self) -> Iterator[Finding]:
        """With the shell alone, which needs neither the folder nor Python."""
        others = list(self._hosts)[1:]
        deadline, command = self._begin(0.3), self._scheduler.remote(next(iter(self._hosts)))[0]
        strangers = []
        for host in others:
            try:
                strangers += [] if self._can_write(host, deadline) else [host]
            except RunError as failure:
                fix = f"put {command} on PATH with --setup, ask the site, or use --place pack"
                yield Finding("launcher", "problem", f"{command} to {host}: {failure}", fix)
                return
        if others:
            yield Finding("launcher", "ok", f"{command} reaches {', '.join(others)}")
        else:
            fix = "to try it, use --chunks 2 --place scatter"
            yield Finding("launcher", "absent", "the job has only one host", fix)
        if strangers:
            seen = f"{', '.join(strangers)} cannot write to {self._folder}"
            yield Finding("folder", "problem", seen, "submit from a shared file system")
        else:
            yield Finding("folder", "ok", "every host can write to it")

    def _can_write(self, host: str, deadline: float) -> bool:
        """Whether a task there can make a file. Raises RunError if none could be started."""
        script, mark = f'touch "$0" || exit {_NO_FOLDER}', self._reports / f"mark-{host}"
        words = *self._scheduler.remote(host), "/bin/sh", "-c", script, str(mark)
        try:
            done = subprocess.run(
                words, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                env=self._scheduler.launching_environment(), timeout=deadline - time.monotonic(),
            )  # fmt: skip
        except OSError as error:
            raise RunError(error.strerror) from None
        except subprocess.TimeoutExpired:
            raise RunError("no answer in time") from None
        if is_published(self._reports, mark.name):
            return True
        said = " ".join((done.stdout + done.stderr).split())
        # pbsdsh only prints its task's status.
        if done.returncode == _NO_FOLDER or f"status {_NO_FOLDER}" in said:
            return False
        raise RunError(said or f"status {done.returncode}")

    def _python_locks_and_binding(self) -> Iterator[Finding]:
        with (self._reports / probe.LOCK).open("w") as lock, self._launcher(0.4) as launcher:
            with contextlib.suppress(OSError):
                fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            launcher.on_each_host(self._probe("host"))
        reports = {host: self._report(f"host-{host}") for host in self._hosts}
        for host, report in reports.items():
            if report.get("version") != raypso.__version__:
                cause = report.get("error") or f"raypso is {report['version']}"
                fix = f"install raypso {raypso.__version__} on a shared file system"
                if self._request.container:
                    fix = f"check --image, which needs raypso {raypso.__version__}"
                yield Finding("python", "problem", f"on {host}: {cause}", report.get("fix", fix))
                return
        yield Finding("python", "ok", f"raypso {raypso.__version__} starts on every host")
        yield self._locks({host: report["lock"] for host, report in reports.items()})
        if narrow := self._too_narrow({host: [report] for host, report in reports.items()}):
            fix = "remove any binding that --setup or the site's modules choose, or ask the site"
            yield Finding("binding", "problem", narrow, fix)
        else:
            yield Finding("binding", "ok", "each host's workers may use all their cores")

    def _locks(self, states: dict[str, str]) -> Finding:
        if "unsupported" in states.values() or lacks_locks(str(self._reports)):
            seen, _, fix = NO_LOCKS.partition("; ")
            return Finding("locks", "problem", f"{self._folder}: {seen}", fix)
        if blind := [host for host, state in states.items() if state == "free"]:
            seen = f"a file lock is not seen on {', '.join(blind)}, so two jobs could write one run"
            fix = "use another folder, or ask the site for Lustre's flock or NFS's lock service"
            return Finding("locks", "problem", seen, fix)
        return Finding("locks", "ok", "a file lock holds on every host")

    def _too_narrow(self, places: dict[str, list[Any]]) -> str | None:
        for host, processes in places.items():
            usable = len({core for process in processes for core in process["cores"]})
            if usable < min(self._hosts[host], processes[0]["present"]):
                return f"on {host}, the workers are bound to {usable} of {self._hosts[host]} cores"
        return None

    def _ray(self) -> Finding:
        try:
            with self._launcher(1.0) as launcher:
                launcher.on_ray(self._probe("ray"))
            report = self._report("ray")
        except RayDidNotStart as error:
            report = {"error": " ".join(str(error).split())}
        if "error" in report:
            fix = "Ray needs open ports between the hosts and room in /tmp; or use --backend mpi"
            return Finding("ray", "problem", report["error"], report.get("fix") or fix)
        return Finding("ray", "ok", f"{report['version']} ran a task on every host")

    def _mpi(self) -> Finding:
        if not (mpiexec := shutil.which("mpiexec")):
            fix = "only --backend mpi and the fallback need it: --setup 'module load ...'"
            return Finding("mpi", "absent", "mpiexec is not on the job's PATH", fix)
        with self._launcher(0.35) as launcher:
            launcher.under_mpiexec(self._probe("mpi"))
        library = self._report(f"host-{next(iter(self._hosts))}")["library"]
        if "error" in (report := self._report("mpi")):
            seen = f"{mpiexec} with {library or 'no library'}: {report['error']}"
            return Finding("mpi", "problem", seen, report.get("fix") or f"by --setup, {MATCH_MPI}")
        ranks, wanted = report["ranks"], sum(self._hosts.values())
        if len(ranks) != wanted:
            seen = f"{library} sees {len(ranks)} of the {wanted} ranks that {mpiexec} started"
            return Finding("mpi", "problem", seen, MATCH_MPI)
        names = {host: self._report(f"host-{host}")["host"] for host in self._hosts}
        counts = Counter(rank["host"] for rank in ranks)
        fix = "remove any mapping or binding that --setup or the site's modules choose"
        if counts != Counter(names[host] for host in Counter(self._hosts).elements()):
            return Finding("mpi", "problem", f"mpiexec misplaced the ranks: {dict(counts)}", fix)
        by_host = {host: [r for r in ranks if r["host"] == name] for host, name in names.items()}
        # A rank may have as many threads as its host has cores.
        if narrow := self._too_narrow({host: own[:1] for host, own in by_host.items()}):
            return Finding("mpi", "problem", narrow, fix)
        return Finding("mpi", "ok", f"{library} ran {wanted} ranks, one for each core")


@click.command()
@click.option("--folder", type=Path)
@click.option("--seconds", type=float)
@click.option("--scheduler")
@click.option("--container")
@click.option("--image", default="")
def main(folder: Path, seconds: float, **asked: Any) -> None:
    def write(finding: Finding) -> None:
        with (folder / FINDINGS).open("a") as file:
            print(json.dumps(finding), file=file)

    try:
        for finding in _Trial(Request(**asked), folder, seconds).findings():
            write(finding)
    except (InputError, RunError, OSError) as error:
        write(Finding("job", "problem", str(error), "mend that with --setup, or ask the site"))
    (folder / DONE).touch()


if __name__ == "__main__":
    main()
