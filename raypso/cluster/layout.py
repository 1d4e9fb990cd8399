"""Fit workers and their threads onto the cores of each host."""

from raypso.config.cluster import Request
from raypso.config.settings import Settings
from raypso.errors import InputError


def place_workers(cores: list[int], request: Request, settings: Settings) -> tuple[list[int], int]:
    """The workers on each host, and the threads in each worker.

    By default there is a worker for each core, or with CUDA one for each host.
    """
    workers, threads = request.workers, request.threads
    particles = settings.widened(sum(cores)).most_at_once or sum(cores)
    if settings.device == "cuda":
        workers = workers or len(cores)

    def room(threads: int) -> int:
        return sum(count // threads for count in cores)

    workers = workers or max(1, min(room(threads or 1), particles))
    threads = threads or max((t for t in range(1, max(cores) + 1) if room(t) >= workers), default=1)
    if workers > particles and settings.method != "auto":
        raise InputError(f"workers: {workers} workers is more than the {particles} particles")
    if room(threads) < workers:
        raise InputError(
            f"workers: {workers} workers of {threads} threads do not fit in {len(cores)} x "
            f"{max(cores)} cores; raise --chunks or --cores"
        )
    counts = [0] * len(cores)
    for _ in range(workers):
        emptiest = max(range(len(cores)), key=lambda host: cores[host] - counts[host] * threads)
        counts[emptiest] += 1
    return counts, threads
