"""Ends a private Ray's processes and removes its folder, even when the driver was killed.

Ray's agents outlive both `ray.shutdown` and a dead driver. This script runs as a child of the
driver. It notes Ray's processes until the first line of its input and at each line, and cleans up
when the input ends.
"""

import contextlib
import os
import select
import shutil
import signal
import sys
import time

import psutil


def _rays_processes(driver: psutil.Process, folder: str) -> set[psutil.Process]:
    found = set()
    with contextlib.suppress(psutil.Error):
        for child in driver.children():
            with contextlib.suppress(psutil.Error):
                if child.pid != os.getpid() and folder in " ".join(child.cmdline()):
                    found |= {child, *child.children(recursive=True)}
    return found


def _is_gone(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        process.kill()
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def main(folder: str) -> None:
    for name in "TERM", "HUP", "USR1", "USR2", "XCPU":  # a scheduler sends them to every process
        signal.signal(signal.Signals[f"SIG{name}"], signal.SIG_IGN)
    driver, ours = psutil.Process(os.getppid()), set()
    while not select.select([0], [], [], 0.3)[0]:
        ours |= _rays_processes(driver, folder)
    while os.read(0, 1):
        ours |= _rays_processes(driver, folder)
    deadline = time.monotonic() + 5
    while (ours := {p for p in ours if not _is_gone(p)}) and time.monotonic() < deadline:
        time.sleep(0.01)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
