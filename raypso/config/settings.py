"""Every setting, once. A field's name is its TOML key, its keyword and its flag."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

from raypso.config import choices, coordinates, ray_options, values
from raypso.config.constraints import Constraint, parse_constraints
from raypso.config.coordinates import Range, Walls
from raypso.config.objectives import MOST, Goal, parse_objectives
from raypso.config.observations import Source, parse_observations
from raypso.config.parameters import Parameter, parse_parameters
from raypso.config.values import list_of, one_of, positive, real, switch, whole
from raypso.errors import InputError
from raypso.logs import LOG_LEVELS


def setting(default: Any, parse: values.Parser, flag: str | None, meaning: str) -> Any:
    """`flag` is the placeholder that --help shows: "" for a switch, None if there is no flag."""
    return field(default=default, metadata={"parse": parse, "flag": flag, "meaning": meaning})


ALL_CORES = -1  # as `workers`
_COEFFICIENT = real(-1e6, 1e6)


class DefaultWidth(int):
    """A number of particles that the user left to `auto`, so that it may still grow."""


@dataclass(frozen=True)
class Settings:
    # The problem
    function: str | None = setting(
        None, values.function_name, "NAME", "A built-in's name, FILE.py:FUNC or MODULE:FUNC."
    )
    dimensions: int = setting(0, whole(1), "D", "Number of coordinates.")
    bounds: tuple[Walls, ...] | None = setting(
        None, coordinates.walls, "LO HI", "Walls, which no point passes; inf leaves a side open."
    )
    parameters: dict[str, Parameter] | None = setting(
        None, parse_parameters, None, "Named parameters, in place of bounds."
    )
    integrality: tuple[bool, ...] | None = setting(
        None, values.switches, None, "Which coordinates are integers."
    )
    constraints: tuple[Constraint, ...] = setting(
        (), parse_constraints, None, "Limits on functions of the point."
    )
    constraint_tolerance: float = setting(
        1e-7, real(0), "DELTA", "How nearly an equality must hold."
    )
    x0: Any = setting(
        None, coordinates.start_points, "X,X,...|DB", "Start from this point or run's best."
    )
    maximize: bool = setting(False, switch, "", "Seek the highest fitness.")
    vectorized: bool = setting(False, switch, "", "The function takes a row per point.")
    noisy: bool = setting(False, switch, "", "Repeat good points, and report the best mean.")

    # A program as the objective
    command: tuple[str, ...] | None = setting(
        None, values.arguments, None, "The program and its arguments."
    )
    templates: dict[str, str] | None = setting(
        None, values.templates, None, "Input files to write, each from its template."
    )
    files: tuple[str, ...] = setting(
        (), list_of(values.path), None, "Files and folders to copy in."
    )
    stdin: str | None = setting(
        None, values.inner_path, None, "The template or file that the program reads as its input."
    )
    output: str | None = setting(
        None, values.inner_path, None, "The file with the fitness, or with a fit's table."
    )
    pattern: str | None = setting(None, values.pattern, None, "Where in the output it stands.")
    extra_outputs: dict[str, str] | None = setting(
        None, values.named_patterns, None, "More numbers to record, each with its pattern."
    )
    workdir: str | None = setting(
        None, values.path, "DIR", "Where a program's evaluations run. [raypso-work]"
    )

    # A fit
    least_squares: bool = setting(
        False, switch, "", "The objective gives residuals, or values to compare with observations."
    )
    observations: tuple[Source, ...] = setting(
        (), parse_observations, None, "The measured tables that a fit compares the output with."
    )
    loss: str = setting(
        "linear",
        one_of(choices.LOSSES),
        "NAME",
        "linear, or against outliers soft_l1, huber or cauchy.",
    )
    loss_scale: float = setting(
        1.0, positive, "SIZE", "The weighted residual from which a robust loss sets in."
    )

    # Several objectives
    objectives: dict[str, Goal] | None = setting(
        None, parse_objectives, "N|NAME,NAME:max", "Seek the Pareto front of 2 to 5 objectives."
    )
    front_size: int = setting(
        10_000, whole(MOST + 1), "N", "Thin a front with more points evenly to this many."
    )

    # Failed evaluations
    timeout: float | None = setting(None, positive, "SECONDS", "Kill a longer evaluation.")
    retries: int = setting(0, whole(0), "N", "Repeat a failed evaluation this often.")
    on_failure: str = setting(
        "abort", one_of(("abort", "worst")), "abort|worst", "Then stop, or count it as worst."
    )

    # The swarm
    method: str = setting(
        "auto",
        one_of(choices.METHODS),
        "NAME",
        f"{', '.join(choices.METHODS)}. [auto, or classic with one of its settings]",
    )
    topology: str = setting(
        "", one_of(choices.TOPOLOGIES), "NAME", f"{', '.join(choices.TOPOLOGIES)}."
    )
    particles: int = setting(
        0, whole(1), "N", "Points in each iteration. [40; for auto, about 10 or the workers]"
    )
    neighbors: int = setting(0, whole(1), "K", "Size of a nearest neighbourhood, with itself.")
    distance: str = setting(
        "euclidean", one_of(choices.DISTANCES), "NAME", "euclidean, manhattan or chebyshev."
    )
    w: float = setting(0.7298, _COEFFICIENT, "W", "Inertia.")
    inertia: str = setting(
        "constant", one_of(("constant", "linear", "random")), "constant|linear|random",
        "Linear falls from w (then 0.9) to w_end; random is 0.5 to 1.",
    )  # fmt: skip
    w_end: float = setting(0.4, _COEFFICIENT, "W", "Where a linear inertia ends.")
    phi_1: float = setting(1.49618, _COEFFICIENT, "PHI", "Pull to the personal best.")
    phi_2: float = setting(1.49618, _COEFFICIENT, "PHI", "Pull to the social best.")
    velocity_limit: float | None = setting(
        None, positive, "SHARE", "The longest move, as a share of each coordinate's range."
    )
    walls: str = setting(
        "clamp", one_of(("clamp", "bounce", "reflect", "wrap", "redraw")), "NAME",
        "At the bounds: clamp, bounce, reflect, wrap or redraw.",
    )  # fmt: skip
    init_position: tuple[Range, ...] | None = setting(
        None, coordinates.ranges, "LO HI", "Where particles start. [the bounds]"
    )
    init_velocity: tuple[Range, ...] | None = setting(
        None, coordinates.ranges, "LO HI", "Velocities start in a third of this range."
    )
    seed: int = setting(-1, values.seed, "S", "One seed, one answer. [drawn]")
    asynchronous: bool = setting(
        False, switch, "", "Use each result as it arrives, and wait for none."
    )

    # When to stop
    iterations: int | None = setting(
        None, whole(0), "T", "Stop after this many. [1000, if no other limit]"
    )
    max_evals: int | None = setting(None, whole(1), "E", "Stop after this many evaluations.")
    target: float | None = setting(None, real(), "FITNESS", "Stop at this fitness or better.")
    stall: int | None = setting(None, whole(1), "T", "Stop after T iterations without progress.")
    stall_tolerance: float = setting(0.0, real(0), "DELTA", "Progress is a gain above this.")
    time_limit: float | None = setting(None, positive, "SECONDS", "Stop iterating after this.")

    # Where to run
    backend: str | None = setting(
        None, one_of(choices.BACKENDS), "local|ray|mpi", "[mpi under mpiexec, ray with workers]"
    )
    workers: int | None = setting(
        None, values.workers, "P", "Ray actors or MPI ranks; -1 is one for each core."
    )
    threads: int | None = setting(None, whole(1, 4096), "T", "Threads in each worker.")
    evaluation_cores: int | None = setting(
        None, whole(1, 4096), "N", "Cores that one evaluation uses, if it is itself parallel."
    )
    device: str = setting(
        "cpu",
        one_of(("cpu", "cuda"), gpu="cuda"),
        "cpu|cuda",
        "cuda runs classic, on a GPU for each worker.",
    )
    block_size: int = setting(128, whole(1, 1024), "T", "Threads in a CUDA block.")
    address: str | None = setting(None, values.text, "ADDRESS", "Join this Ray cluster.")
    resources: dict[str, float] | None = setting(
        None, ray_options.resources, "NAME=N,...", "What each Ray actor needs, such as GPU=0.5."
    )
    runtime_env: dict[str, Any] | None = setting(
        None, ray_options.runtime_env, "JSON", "The Ray actors' packages, files and variables."
    )
    collective: str = setting(
        "zmq", one_of(choices.COLLECTIVES), "zmq|gloo", "How Ray actors exchange state."
    )
    recoveries: int = setting(3, whole(0), "N", "How often to replace lost Ray actors.")
    peer_timeout: float = setting(
        60.0, real(1, 6000), "SECONDS", "How long a Ray actor may be unreachable."
    )

    # The record
    db: str | None = setting(None, values.path, "FILE", "Record the run in this SQLite file.")
    label: str | None = setting(None, values.text, "TEXT", "A name for the run in the record.")
    record: str = setting(
        "swarm", one_of(("swarm", "best")), "swarm|best", "Keep every particle, or summaries only."
    )
    record_every: int = setting(1, whole(1), "N", "Keep the swarm every N iterations.")
    checkpoint_every: float = setting(10.0, real(0), "SECONDS", "Time between checkpoints.")
    lock_timeout: float = setting(
        30.0, real(0), "SECONDS", "How long to wait for a locked database."
    )
    log_level: str | None = setting(
        None,
        one_of(LOG_LEVELS, warning="warn", critical="fatal"),
        "LEVEL",
        "trace, debug, info, warn, error or fatal.",
    )

    @property
    def sign(self) -> float:
        """Fitness times this is always minimised."""
        return self.signs[0]

    @property
    def signs(self) -> list[float]:
        """The same for each objective."""
        goals = (self.objectives or {}).values()
        return [
            -1.0 if up else 1.0 for up in [goal["maximize"] for goal in goals] or [self.maximize]
        ]

    @property
    def effective_topology(self) -> str:
        """When all are neighbours, no distance matters."""
        everyone = self.topology == "nearest" and self.neighbors == self.particles
        return "global" if everyone else self.topology

    @property
    def guarded(self) -> bool:
        """Whether a run outlives some failed evaluations."""
        return bool(self.timeout or self.retries or self.on_failure != "abort")

    @property
    def most_at_once(self) -> int | None:
        """How many evaluations the method can keep going, if there is a limit."""
        return None if self.method == "auto" and self.asynchronous else self.particles

    @property
    def slots(self) -> int:
        """How many evaluations a worker's threads are enough for."""
        return max(1, (self.threads or 1) // (self.evaluation_cores or 1))

    @property
    def fewest_threads(self) -> int:
        """The cores that a worker takes for one evaluation at a time."""
        return max(self.evaluation_cores or 1, math.ceil(self.worker_resources.get("CPU", 1)))

    @property
    def worker_resources(self) -> dict[str, float]:
        return ({"GPU": 1.0} if self.device == "cuda" else {}) | (self.resources or {})

    def gpus_for(self, workers: int) -> int:
        """The whole GPUs of a node that holds so many workers."""
        return ray_options.units_for(workers, self.worker_resources.get("GPU", 0))

    @property
    def ray_keys(self) -> list[str]:
        """The settings that are given and that only Ray can honour."""
        return [key for key in RAY_ONLY if getattr(self, key)]

    def check_backend(self, backend: str | None) -> None:
        for key in self.ray_keys if backend != "ray" else ():
            raise InputError(f"{key}: {ray_options.refusal(backend)}")

    def widened(self, evaluations_at_once: int) -> "Settings":
        """With `auto`'s default width grown to what the user asked for, and from then on fixed."""
        if not isinstance(self.particles, DefaultWidth):
            return self
        width = int(max(self.particles, evaluations_at_once))
        return replace(self, particles=width, neighbors=width)

    @property
    def records_swarm(self) -> bool:
        return bool(self.db) and self.record == "swarm"

    @property
    def last_iteration(self) -> int | None:
        """The iteration at which a limit on iterations or evaluations ends the run."""
        by_evaluations = self.max_evals and (self.max_evals - 1) // self.particles
        limits = [limit for limit in (self.iterations, by_evaluations) if limit is not None]
        return min(limits, default=None)


FIELDS = {entry.name: entry for entry in fields(Settings)}

# What must be the same on every MPI rank.
PROBLEM = (
    "function", "dimensions", "bounds", "parameters", "integrality", "constraints", "maximize",
    "vectorized", "command", "templates", "files", "stdin", "output", "pattern", "least_squares",
    "observations", "loss", "loss_scale", "objectives",
)  # fmt: skip

# What a resumed run may change. Placement is never inherited, since it may resume elsewhere.
PLACEMENT = ("backend", "workers", "threads", "address", "collective", "log_level")
LIMITS = (
    "iterations",
    "max_evals",
    "target",
    "stall",
    "stall_tolerance",
    "time_limit",
    "front_size",
)
PATIENCE = (
    "timeout", "retries", "on_failure", "recoveries", "peer_timeout", "checkpoint_every",
    "lock_timeout",
)  # fmt: skip
# These are inherited, or the run would go on unnoticed without its GPU, licence or packages.
NEEDS = ("device", "block_size", "evaluation_cores", "resources", "runtime_env")
CHANGEABLE = ("function", *LIMITS, *PATIENCE, *PLACEMENT, *NEEDS)

RAY_ONLY = ("resources", "runtime_env")
CHOOSING_RAY = ("address", *RAY_ONLY)

# What only the named methods use. Giving one of these without a method means `classic`.
SWARM_ONLY = (
    "topology", "neighbors", "distance", "w", "inertia", "w_end", "phi_1", "phi_2",
    "velocity_limit", "walls", "init_velocity",
)  # fmt: skip

# What decides the points of a search, whoever evaluates them.
SEARCH = (
    "dimensions", "bounds", "parameters", "integrality", "constraints", "constraint_tolerance",
    "x0", "noisy", "objectives", "front_size",
    "maximize", "method", "particles", "init_position", "seed", "iterations", "max_evals", "target",
    "stall", "stall_tolerance", "threads", *SWARM_ONLY,
)  # fmt: skip
