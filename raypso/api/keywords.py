"""The keywords of the public functions. `make generated` writes this from config/settings.py."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds


class _Common(TypedDict, total=False):
    constraints: Any
    """Conditions that the result must meet, as tables or as SciPy's constraints."""
    iterations: int | None
    """Stop after this many iterations. Default: 1000, if there is no other limit."""
    max_evals: int | None
    """Stop after this many evaluations."""
    target: float | None
    """Stop when the fitness is at least as good as this."""
    stall: int | None
    """Stop after this many iterations in a row without progress."""
    stall_tolerance: float | None
    """Only an improvement larger than this counts as progress. Default: 0."""
    front_size: int | None
    """A front with more points is thinned evenly to this many. Default: 10000."""
    threads: int | None
    """The number of threads in each worker. Default: its share of the cores."""


class _Search(_Common, total=False):
    dimensions: int | None
    """The number of coordinates of a point. Default: taken from the bounds, parameters or x0."""
    parameters: Mapping[str, Any] | None
    """Named parameters, each with its range or its choices. They take the place of bounds."""
    integrality: ArrayLike | None
    """True for each coordinate that takes only whole numbers."""
    constraint_tolerance: float | None
    """An equality constraint counts as met if it is off by at most this. Default: 1e-07."""
    x0: Any
    """Start from this point, from several, or from the best point of the run in this database."""
    maximize: bool | Sequence[bool] | None
    """Seek the highest fitness instead of the lowest."""
    noisy: bool | None
    """Evaluate promising points repeatedly, and report the one that is best on average."""
    method: str | None
    """The search method: auto, classic, constriction, bare_bones, fully_informed, comprehensive,
    spso2011. Default: auto, or classic if a setting of the named swarms is given.
    """
    particles: int | None
    """The number of points in each iteration. Default: for auto, about 10 or the number of workers;
    for a named swarm, 40.
    """
    init_position: Sequence[Any] | ArrayLike | Bounds | None
    """The range in which the first points are scattered. Default: the bounds."""
    seed: int | np.integer[Any] | np.random.Generator | None
    """The seed of the random numbers. The same seed gives the same result. Default: drawn at
    random.
    """
    topology: str | None
    """Which particles inform each other: global, nearest, ring, von_neumann, adaptive_random.
    Default: nearest with neighbors, or else the method's own.
    """
    neighbors: int | None
    """Each particle is informed by this many nearest particles, counting itself. Default: 5 in the
    nearest topology.
    """
    distance: str | None
    """How nearness is measured: euclidean, manhattan or chebyshev. Default: euclidean."""
    w: float | None
    """The inertia: the share of its velocity that a particle keeps. Default: 0.7298."""
    inertia: str | None
    """How the inertia changes. constant keeps w; linear falls from w, which then defaults to 0.9,
    to w_end; random draws it between 0.5 and 1. Default: constant.
    """
    w_end: float | None
    """The value at which a linear inertia ends. Default: 0.4."""
    phi_1: float | None
    """How strongly a particle is pulled to its own best point. Default: 1.49618."""
    phi_2: float | None
    """How strongly a particle is pulled to its informants' best. Default: 1.49618."""
    velocity_limit: float | None
    """No move is longer than this share of a coordinate's range."""
    walls: str | None
    """What happens to a particle that crosses a bound: clamp, bounce, reflect, wrap or redraw.
    Default: clamp.
    """
    init_velocity: Sequence[Any] | ArrayLike | Bounds | None
    """Each first velocity is drawn from this range and then divided by three."""


class SwarmKeywords(_Search, total=False):
    objectives: int | str | Sequence[str] | Mapping[str, Any] | None
    """Seek the Pareto front of two to five objectives, given by their number or their names."""


class ResumeKeywords(_Common, total=False):
    function: str | None
    """The function to optimise: FILE.py:FUNC, MODULE:FUNC, or one of the built-in sphere, wave,
    ackley, easom, himmelblau, holder_table, rosenbrock, rastrigin, griewank, schwefel.
    """
    time_limit: float | None
    """Stop when the search has run for this many seconds."""
    timeout: float | None
    """An evaluation that takes more seconds is killed, and fails."""
    retries: int | None
    """Try a failed evaluation again up to this many times. Default: 0."""
    on_failure: str | None
    """When an evaluation has failed for good, abort ends the run, and worst gives the point the
    worst fitness and goes on. Default: abort.
    """
    backend: str | None
    """Run in this process, on Ray or under MPI. Default: mpi under mpiexec, ray with workers."""
    workers: int | None
    """The number of Ray actors or MPI ranks that evaluate points. -1 is one for each core."""
    evaluation_cores: int | None
    """The number of cores that one parallel evaluation uses."""
    device: str | None
    """With cuda, the classic swarm runs on one GPU for each worker. Default: cpu."""
    block_size: int | None
    """The number of threads in a CUDA block. Default: 128."""
    address: str | None
    """Join the Ray cluster at this address, and start none."""
    resources: str | Mapping[str, float] | None
    """The Ray resources that each worker needs, such as GPU=0.5."""
    runtime_env: str | Mapping[str, Any] | None
    """Ray's runtime environment for the workers: their packages, files and variables."""
    collective: str | None
    """The library through which Ray actors exchange the swarm. Default: zmq."""
    recoveries: int | None
    """Replace lost Ray actors up to this many times. Default: 3."""
    peer_timeout: float | None
    """An actor that is unreachable for this long is lost. Default: 60.0."""
    checkpoint_every: float | None
    """Save the state from which the run can resume this often. Default: 10.0."""
    lock_timeout: float | None
    """Wait this many seconds for a database that is locked. Default: 30.0."""
    progress: bool | None
    """Show how far the run has got. Default: on in a terminal, a notebook or the log, but off if
    log_level is warn or higher.
    """
    log_level: str | None
    """Log to standard error from this level up: trace, debug, info, warn, error or fatal. Default:
    info on the command line.
    """


class RunKeywords(_Search, ResumeKeywords, total=False):
    vectorized: bool | None
    """Call the function once for many points, with a row for each."""
    command: str | Sequence[str | PathLike[str]] | None
    """The program to run for each evaluation, and its arguments."""
    templates: Mapping[str, str | PathLike[str]] | None
    """The input files to write for each evaluation, each with its template."""
    files: Sequence[str | PathLike[str]] | None
    """The files and folders to copy into the directory of each evaluation."""
    stdin: str | None
    """The one of those templates or files that the program reads as its standard input."""
    output: str | None
    """The file to which the program writes its result. Default: its standard output."""
    pattern: str | None
    """A regular expression that finds the fitness in the output. Default: the last word of the
    output.
    """
    extra_outputs: Mapping[str, str] | None
    """Other numbers to record from the output, each with a name and a pattern."""
    workdir: str | PathLike[str] | None
    """The folder in which each evaluation of a program gets its directory. Default: raypso-work."""
    least_squares: bool | None
    """Treat what the objective returns as residuals, or as values to compare with observations.
    Default: true in fit and with observations.
    """
    observations: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
    """The tables of measurements with which a fit compares the model's output."""
    loss: str | None
    """How residuals are added up. linear is the sum of squares; soft_l1, huber and cauchy give
    outliers less weight. Default: linear.
    """
    loss_scale: float | None
    """A robust loss treats weighted residuals above this as outliers. Default: 1.0."""
    asynchronous: bool | None
    """Give a worker a new point as soon as it is free, without waiting for the others."""
    db: str | PathLike[str] | None
    """Record the run in this SQLite file, so that it can be shown and resumed."""
    label: str | None
    """The run's name in tables and plots."""
    record: str | None
    """swarm records every particle, and best only a summary of each iteration. Default: swarm."""
    record_every: int | None
    """Record the particles once in this many iterations. Default: 1."""
