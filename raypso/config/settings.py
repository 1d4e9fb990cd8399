"""Every setting, once. A field's name is its TOML key, its keyword and its flag."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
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


def setting(
    default: Any, parse: values.Parser, flag: str | None, meaning: str, takes: str = ""
) -> Any:
    """`flag` is the placeholder that --help shows: "" for a switch, None if there is no flag.

    `takes` is the type of the keyword, where it is not that of the field.
    """
    about = {"parse": parse, "flag": flag, "meaning": meaning, "takes": takes}
    return field(default=default, metadata=about)


ALL_CORES = -1  # as `workers`
_COEFFICIENT = real(-1e6, 1e6)
_RANGES, _PATH = "Sequence[Any] | ArrayLike | Bounds", "str | PathLike[str]"


class DefaultWidth(int):
    """A number of particles that the user left to `auto`, so that it may still grow."""


@dataclass(frozen=True)
class Settings:
    """A meaning may end in brackets that describe the default. GROUPS divides the fields."""

    # fmt: off
    function: str | None = setting(
        None, values.function_name, "NAME",
        "The function to optimise: FILE.py:FUNC, MODULE:FUNC, or one of the built-in "
        f"{', '.join(choices.FUNCTIONS)}.",
    )
    dimensions: int = setting(
        0, whole(1), "D",
        "The number of coordinates of a point. [taken from the bounds, parameters or x0]",
    )
    bounds: tuple[Walls, ...] | None = setting(
        None, coordinates.walls, "LO HI",
        "The lowest and highest value of each coordinate. An infinite bound leaves that side open.",
        takes=_RANGES,
    )
    parameters: dict[str, Parameter] | None = setting(
        None, parse_parameters, None,
        "Named parameters, each with its range or its choices. They take the place of bounds.",
        takes="Mapping[str, Any]",
    )
    integrality: tuple[bool, ...] | None = setting(
        None, values.switches, None, "True for each coordinate that takes only whole numbers.",
        takes="ArrayLike",
    )
    constraints: tuple[Constraint, ...] = setting(
        (), parse_constraints, None,
        "Conditions that the result must meet, as tables or as SciPy's constraints.", takes="Any",
    )
    constraint_tolerance: float = setting(
        1e-7, real(0), "DELTA", "An equality constraint counts as met if it is off by at most this."
    )
    x0: Any = setting(
        None, coordinates.start_points, "X,X,...|DB",
        "Start from this point, from several, or from the best point of the run in this database.",
    )
    maximize: bool = setting(
        False, switch, "", "Seek the highest fitness instead of the lowest.",
        takes="bool | Sequence[bool]",
    )
    vectorized: bool = setting(
        False, switch, "", "Call the function once for many points, with a row for each."
    )
    noisy: bool = setting(
        False, switch, "",
        "Evaluate promising points repeatedly, and report the one that is best on average.",
    )

    iterations: int | None = setting(
        None, whole(0), "T", "Stop after this many iterations. [1000, if there is no other limit]"
    )
    max_evals: int | None = setting(None, whole(1), "E", "Stop after this many evaluations.")
    target: float | None = setting(
        None, real(), "FITNESS", "Stop when the fitness is at least as good as this."
    )
    stall: int | None = setting(
        None, whole(1), "T", "Stop after this many iterations in a row without progress."
    )
    stall_tolerance: float = setting(
        0.0, real(0), "DELTA", "Only an improvement larger than this counts as progress. [0]"
    )
    time_limit: float | None = setting(
        None, positive, "SECONDS", "Stop when the search has run for this many seconds."
    )

    command: tuple[str, ...] | None = setting(
        None, values.arguments, None, "The program to run for each evaluation, and its arguments.",
        takes="str | Sequence[str | PathLike[str]]",
    )
    templates: dict[str, str] | None = setting(
        None, values.templates, None,
        "The input files to write for each evaluation, each with its template.",
        takes="Mapping[str, str | PathLike[str]]",
    )
    files: tuple[str, ...] = setting(
        (), list_of(values.path), None,
        "The files and folders to copy into the directory of each evaluation.",
        takes="Sequence[str | PathLike[str]]",
    )
    stdin: str | None = setting(
        None, values.inner_path, None,
        "The one of those templates or files that the program reads as its standard input.",
    )
    output: str | None = setting(
        None, values.inner_path, None,
        "The file to which the program writes its result. [its standard output]",
    )
    pattern: str | None = setting(
        None, values.pattern, None,
        "A regular expression that finds the fitness in the output. [the last word of the output]",
    )
    extra_outputs: dict[str, str] | None = setting(
        None, values.named_patterns, None,
        "Other numbers to record from the output, each with a name and a pattern.",
        takes="Mapping[str, str]",
    )
    workdir: str | None = setting(
        None, values.path, "DIR",
        "The folder in which each evaluation of a program gets its directory. [raypso-work]",
        takes=_PATH,
    )

    least_squares: bool = setting(
        False, switch, "",
        "Treat what the objective returns as residuals, or as values to compare with observations. "
        "[true in fit and with observations]",
    )
    observations: tuple[Source, ...] = setting(
        (), parse_observations, None,
        "The tables of measurements with which a fit compares the model's output.",
        takes="Mapping[str, Any] | Sequence[Mapping[str, Any]]",
    )
    loss: str = setting(
        "linear", one_of(choices.LOSSES), "NAME",
        "How residuals are added up. linear is the sum of squares; soft_l1, huber and cauchy give "
        "outliers less weight.",
    )
    loss_scale: float = setting(
        1.0, positive, "SIZE", "A robust loss treats weighted residuals above this as outliers."
    )

    objectives: dict[str, Goal] | None = setting(
        None, parse_objectives, "N|NAME,NAME:max",
        "Seek the Pareto front of two to five objectives, given by their number or their names.",
        takes="int | str | Sequence[str] | Mapping[str, Any]",
    )
    front_size: int = setting(
        10_000, whole(MOST + 1), "N", "A front with more points is thinned evenly to this many."
    )

    timeout: float | None = setting(
        None, positive, "SECONDS", "An evaluation that takes more seconds is killed, and fails."
    )
    retries: int = setting(
        0, whole(0), "N", "Try a failed evaluation again up to this many times. [0]"
    )
    on_failure: str = setting(
        "abort", one_of(("abort", "worst")), "abort|worst",
        "When an evaluation has failed for good, abort ends the run, and worst gives the point the "
        "worst fitness and goes on.",
    )

    method: str = setting(
        "auto", one_of(choices.METHODS), "NAME",
        f"The search method: {', '.join(choices.METHODS)}. "
        "[auto, or classic if a setting of the named swarms is given]",
    )
    particles: int = setting(
        0, whole(1), "N",
        "The number of points in each iteration. "
        "[for auto, about 10 or the number of workers; for a named swarm, 40]",
    )
    init_position: tuple[Range, ...] | None = setting(
        None, coordinates.ranges, "LO HI",
        "The range in which the first points are scattered. [the bounds]", takes=_RANGES,
    )
    seed: int = setting(
        -1, values.seed, "S",
        "The seed of the random numbers. The same seed gives the same result. [drawn at random]",
        takes="int | np.integer[Any] | np.random.Generator",
    )
    asynchronous: bool = setting(
        False, switch, "",
        "Give a worker a new point as soon as it is free, without waiting for the others.",
    )

    topology: str = setting(
        "", one_of(choices.TOPOLOGIES), "NAME",
        f"Which particles inform each other: {', '.join(choices.TOPOLOGIES)}. "
        "[nearest with neighbors, or else the method's own]",
    )
    neighbors: int = setting(
        0, whole(1), "K",
        "Each particle is informed by this many nearest particles, counting itself. "
        "[5 in the nearest topology]",
    )
    distance: str = setting(
        "euclidean", one_of(choices.DISTANCES), "NAME",
        "How nearness is measured: euclidean, manhattan or chebyshev.",
    )
    w: float = setting(
        0.7298, _COEFFICIENT, "W", "The inertia: the share of its velocity that a particle keeps."
    )
    inertia: str = setting(
        "constant", one_of(("constant", "linear", "random")), "NAME",
        "How the inertia changes. constant keeps w; linear falls from w, which then defaults to "
        "0.9, to w_end; random draws it between 0.5 and 1.",
    )
    w_end: float = setting(0.4, _COEFFICIENT, "W", "The value at which a linear inertia ends.")
    phi_1: float = setting(
        1.49618, _COEFFICIENT, "PHI", "How strongly a particle is pulled to its own best point."
    )
    phi_2: float = setting(
        1.49618, _COEFFICIENT, "PHI", "How strongly a particle is pulled to its informants' best."
    )
    velocity_limit: float | None = setting(
        None, positive, "SHARE", "No move is longer than this share of a coordinate's range."
    )
    walls: str = setting(
        "clamp", one_of(("clamp", "bounce", "reflect", "wrap", "redraw")), "NAME",
        "What happens to a particle that crosses a bound: clamp, bounce, reflect, wrap or redraw.",
    )
    init_velocity: tuple[Range, ...] | None = setting(
        None, coordinates.ranges, "LO HI",
        "Each first velocity is drawn from this range and then divided by three.", takes=_RANGES,
    )

    backend: str | None = setting(
        None, one_of(choices.BACKENDS), "local|ray|mpi",
        "Run in this process, on Ray or under MPI. [mpi under mpiexec, ray with workers]",
    )
    workers: int | None = setting(
        None, values.workers, "P",
        "The number of Ray actors or MPI ranks that evaluate points. -1 is one for each core.",
    )
    threads: int | None = setting(
        None, whole(1, 4096), "T", "The number of threads in each worker. [its share of the cores]"
    )
    evaluation_cores: int | None = setting(
        None, whole(1, 4096), "N", "The number of cores that one parallel evaluation uses."
    )
    device: str = setting(
        "cpu", one_of(("cpu", "cuda"), gpu="cuda"), "cpu|cuda",
        "With cuda, the classic swarm runs on one GPU for each worker.",
    )
    block_size: int = setting(128, whole(1, 1024), "T", "The number of threads in a CUDA block.")

    address: str | None = setting(
        None, values.text, "ADDRESS", "Join the Ray cluster at this address, and start none."
    )
    resources: dict[str, float] | None = setting(
        None, ray_options.resources, "NAME=N,...",
        "The Ray resources that each worker needs, such as GPU=0.5.",
        takes="str | Mapping[str, float]",
    )
    runtime_env: dict[str, Any] | None = setting(
        None, ray_options.runtime_env, "JSON",
        "Ray's runtime environment for the workers: their packages, files and variables.",
        takes="str | Mapping[str, Any]",
    )
    collective: str = setting(
        "zmq", one_of(choices.COLLECTIVES), "zmq|gloo",
        "The library through which Ray actors exchange the swarm.",
    )
    recoveries: int = setting(3, whole(0), "N", "Replace lost Ray actors up to this many times.")
    peer_timeout: float = setting(
        60.0, real(1, 6000), "SECONDS", "An actor that is unreachable for this long is lost."
    )

    db: str | None = setting(
        None, values.path, "FILE",
        "Record the run in this SQLite file, so that it can be shown and resumed.", takes=_PATH,
    )
    label: str | None = setting(None, values.text, "TEXT", "The run's name in tables and plots.")
    record: str = setting(
        "swarm", one_of(("swarm", "best")), "swarm|best",
        "swarm records every particle, and best only a summary of each iteration.",
    )
    record_every: int = setting(
        1, whole(1), "N", "Record the particles once in this many iterations."
    )
    checkpoint_every: float = setting(
        10.0, real(0), "SECONDS", "Save the state from which the run can resume this often."
    )
    lock_timeout: float = setting(
        30.0, real(0), "SECONDS", "Wait this many seconds for a database that is locked."
    )
    progress: bool | None = setting(
        None, switch, "",
        "Show how far the run has got. [on in a terminal, a notebook or the log, but off if "
        "log_level is warn or higher]",
    )
    log_level: str | None = setting(
        None, one_of(LOG_LEVELS, warning="warn", critical="fatal"), "LEVEL",
        "Log to standard error from this level up: trace, debug, info, warn, error or fatal. "
        "[info on the command line]",
    )
    # fmt: on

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
    def budget(self) -> float:
        """The evaluations that the limits on iterations and evaluations allow."""
        iterations = math.inf if self.iterations is None else self.iterations + 1
        return min(self.max_evals or math.inf, iterations * self.particles)

    @property
    def last_iteration(self) -> int | None:
        """The iteration at which a limit on iterations or evaluations ends the run."""
        by_evaluations = self.max_evals and (self.max_evals - 1) // self.particles
        limits = [limit for limit in (self.iterations, by_evaluations) if limit is not None]
        return min(limits, default=None)


FIELDS = {entry.name: entry for entry in fields(Settings)}

_FIRST_OF_GROUP = {
    "The problem": "function", "When to stop": "iterations", "An external program": "command",
    "A fit": "least_squares", "Several objectives": "objectives", "Failed evaluations": "timeout",
    "The search": "method", "The named swarms": "topology", "Where to run": "backend",
    "Ray": "address", "The record and the log": "db",
}  # fmt: skip
_EDGES = pairwise([*map(list(FIELDS).index, _FIRST_OF_GROUP.values()), len(FIELDS)])
GROUPS = {title: list(FIELDS)[a:b] for title, (a, b) in zip(_FIRST_OF_GROUP, _EDGES, strict=True)}
COMMON = "function", "dimensions", "bounds", "max_evals", "seed", "workers", "db"


def explained(key: str, table: Mapping[str, Any] = FIELDS) -> tuple[str, str]:
    """A setting's meaning, and its default in words if it has one."""
    meaning, default = table[key].metadata["meaning"], table[key].default
    if meaning.endswith("]"):
        meaning, _, default = meaning[:-1].rpartition("[")
    return meaning.strip(), str(default or "")


def described(key: str) -> str:
    meaning, default = explained(key)
    return meaning + f" Default: {default}." * bool(default)


# What must be the same on every MPI rank.
PROBLEM = (
    "function", "dimensions", "bounds", "parameters", "integrality", "constraints", "maximize",
    "vectorized", "command", "templates", "files", "stdin", "output", "pattern", "least_squares",
    "observations", "loss", "loss_scale", "objectives",
)  # fmt: skip

# What a resumed run may change. Placement is never inherited, since it may resume elsewhere.
PLACEMENT = ("backend", "workers", "threads", "address", "collective", "log_level", "progress")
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
SWARM_ONLY = tuple(GROUPS["The named swarms"])

# What decides the points of a search, whoever evaluates them.
SEARCH = (
    "dimensions", "bounds", "parameters", "integrality", "constraints", "constraint_tolerance",
    "x0", "noisy", "objectives", "front_size",
    "maximize", "method", "particles", "init_position", "seed", "iterations", "max_evals", "target",
    "stall", "stall_tolerance", "threads", *SWARM_ONLY,
)  # fmt: skip
