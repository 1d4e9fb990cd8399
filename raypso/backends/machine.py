"""What this process may use of its machine."""

import contextlib
import os
from pathlib import Path

from raypso.config.settings import Settings
from raypso.processes import allowed_cores


def _cgroup_files(controller: str, name: str) -> list[list[str]]:
    """The words of this file in our control group and in each one above it."""
    found = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controller in controllers.split(","):
                for folder in Path(group), *Path(group).parents:
                    with contextlib.suppress(OSError):
                        file = Path(f"/sys/fs/cgroup/{controller}{folder}/{name}")
                        found.append(file.read_text().split())
    return found


def usable_cores() -> int:
    """The affinity mask, cut down by any CPU quota."""
    quotas = _cgroup_files("", "cpu.max")
    old_style = (_cgroup_files("cpu", f"cpu.cfs_{name}_us") for name in ("quota", "period"))
    quotas += [quota + period for quota, period in zip(*old_style, strict=False)]
    limits = [int(quota) // int(period) for quota, period in quotas if quota.isdecimal()]
    return max(1, min([len(allowed_cores()), *limits]))


def usable_memory() -> int:
    limits = _cgroup_files("", "memory.max") + _cgroup_files("memory", "memory.limit_in_bytes")
    sizes = [int(limit[0]) for limit in limits if limit[0].isdecimal()]
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *sizes])


def threads_on(cores: int, settings: Settings) -> int:
    """The threads of a worker that has so many cores to itself."""
    return settings.threads or max(cores, settings.fewest_threads)


def fill_cores(cores: int, settings: Settings, lean: bool = False) -> tuple[int, int]:
    """Choose whichever of workers and threads is not given, so that together they use `cores`.

    A `lean` worker gets no more threads than one evaluation needs.
    """
    least = threads_on(0, settings)
    most = settings.most_at_once or cores
    workers = settings.workers or max(1, min(cores // least, most))
    return workers, least if lean else threads_on(cores // workers, settings)
