"""The tables. A change after a release needs a new VERSION, a migration and a test database."""

from typing import Any, NamedTuple

APPLICATION_ID = int.from_bytes(b"RPSO")
VERSION = 2


class Table(NamedTuple):
    key: str | tuple[str, ...]
    columns: dict[str, Any]
    since: int = 1  # the format that brought it


LATE_TABLES = ("observations", "fits", "fronts")  # early files of format 2 lack them

TABLES = {
    "runs": Table(
        "id",
        {
            "id": int,
            "status": str,
            "started": str,
            "ended": str,
            "objective": str,
            "label": str,
            "seed": int,
            "best_fitness": float,
            "violation": float,
            "best_position": str,
            "iterations": int,
            "evaluations": int,
            "success": int,
            "message": str,
            "loop_seconds": float,
            "timings": str,
            "backend": str,
            "workers": int,
            "threads": int,
            "host": str,
            "settings": str,
            "versions": str,
            "fingerprint": str,
            "method": str,
            "best_stderr": float,
            "repeats": int,
        },
    ),
    "iterations": Table(
        ("run_id", "iteration"),
        {
            "run_id": int,
            "iteration": int,
            "evaluations": int,
            "best_fitness": float,
            "violation": float,
            "iteration_best": float,
            "mean_fitness": float,
            "seconds": float,
        },
    ),
    "swarms": Table(
        ("run_id", "iteration", "first_particle"),
        {
            "run_id": int,
            "iteration": int,
            "first_particle": int,
            "particles": int,
            "fitness": bytes,
            "positions": bytes,
            "velocities": bytes,
        },
    ),
    "checkpoints": Table(
        ("run_id", "name", "piece"),
        {
            "run_id": int,
            "name": str,
            "piece": int,
            "iteration": int,
            "per_particle": int,
            "dtype": str,
            "shape": str,
            "data": bytes,
        },
    ),
    "swarm_details": Table(
        ("run_id", "iteration", "first_particle"),
        {
            "run_id": int,
            "iteration": int,
            "first_particle": int,
            "particles": int,
            "data": bytes,
            "outputs": str,
        },
        since=2,
    ),
    "evaluations": Table(
        ("run_id", "id"),
        {
            "run_id": int,
            "id": int,
            "status": str,
            "fitness": float,
            "violation": float,
            "seconds": float,
            "started": float,
            "worker": int,
            "parameters": str,
            "constraints": str,
            "outputs": str,
        },
        since=2,
    ),
    "journal_blocks": Table(
        ("run_id", "first_id"),
        {"run_id": int, "first_id": int, "count": int, "data": bytes},
        since=2,
    ),
    "observations": Table(
        ("run_id", "series"),
        {
            "run_id": int,
            "series": int,
            "name": str,
            "about": str,
            "observed": bytes,
            "sigma": bytes,
            "keys": bytes,
        },
        since=2,
    ),
    "fits": Table(
        "run_id", {"run_id": int, "fitness": float, "assessment": str, "residuals": bytes}, since=2
    ),
    "fronts": Table(
        "run_id",
        {
            "run_id": int,
            "size": int,
            "hypervolume": float,
            "about": str,
            "ids": bytes,
            "positions": bytes,
            "objectives": bytes,
            "history": bytes,
        },
        since=2,
    ),
    "failures": Table(
        ("run_id", "iteration", "particle", "attempt"),
        {
            "run_id": int,
            "iteration": int,
            "particle": int,
            "attempt": int,
            "time": str,
            "parameters": str,
            "reason": str,
            "error_output": str,
            "directory": str,
        },
    ),
    "scaling": Table(
        ("study", "number"),
        {
            "study": int,
            "number": int,
            "mode": str,
            "backend": str,
            "workers": int,
            "threads": int,
            "particles": int,
            "chunks": int,
            "place": str,
            "cores": int,
            "status": str,
            "iterations": int,
            "evaluations": int,
            "seconds": float,
            "neighbours": float,
            "update": float,
            "evaluate": float,
            "exchange": float,
            "record": float,
            "bytes_received": float,
        },
    ),
}
