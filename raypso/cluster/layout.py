"""Fit workers and their threads onto the cores of each host."""

from raypso.config.cluster import Request
from raypso.config.ray_options import sharing
from raypso.config.settings import Settings
from raypso.errors import InputError


def place_workers(cores: list[int], request: Request, settings: Settings) -> tuple[list[int], int]:
    """The workers on each host, and the threads in each worker.

    By default there is a worker for each evaluation that the cores hold. Workers that need a GPU
    are as many as share one on each host.
    """

    def room(threads: int) -> int:
        return sum(count // threads for count in cores)

    workers, least = request.workers, settings.fewest_threads
    if least > max(cores):
        key = "evaluation_cores" if least == settings.evaluation_cores else "resources"
        raise InputError(
            f"{key}: {least} cores do not fit in a chunk of {max(cores)}; raise --cores"
        )
    threads = request.threads and max(request.threads, least)
    particles = settings.widened(room(least)).most_at_once or room(least)
    if not workers and (gpus := settings.worker_resources.get("GPU")):
        workers = max(1, min(len(cores) * sharing(gpus), room(threads or least)))
    workers = workers or max(1, min(room(threads or least), particles))
    if settings.resources:  # they are for one evaluation at a time
        threads = threads or least
    fitting = (t for t in range(least, max(cores) + 1) if room(t) >= workers)
    threads = threads or max(fitting, default=least)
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
