"""Turn what a user gave, in a file, flags or keywords, into checked and complete Settings."""

import math
import os
import secrets
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from raypso.config import coordinates, ray_options, values
from raypso.config.choices import (
    ASYNCHRONOUS_METHODS,
    ASYNCHRONOUS_TOPOLOGIES,
    CUDA_TOPOLOGIES,
    FUNCTIONS,
    METHOD_DEFAULTS,
    METHOD_TOPOLOGIES,
    TOPOLOGIES,
    usual_population,
)
from raypso.config.objectives import directed
from raypso.config.parameters import require_an_integer, walls_of
from raypso.config.settings import CHOOSING_RAY, FIELDS, SWARM_ONLY, DefaultWidth, Settings
from raypso.errors import InputError
from raypso.logs import log

_DEFAULT_PARTICLES, _FRONT_PARTICLES = 40, 20
_DEFAULT_NEIGHBORS = 5
_DEFAULT_ITERATIONS = 1000
# The keywords of SciPy and pyswarms, whose nearest spellings here mean something else.
_OTHERS_NAMES = {
    "maxiter": "iterations or max_evals", "iters": "iterations", "popsize": "particles",
    "tol": "stall or target", "ftol": "stall or target",  "rng": "seed", "disp": "progress",
    "c1": "phi_1", "c2": "phi_2", "k": "neighbors", "options": "w, phi_1 and phi_2",
    "reference": "a reference for each of the objectives", "init_pos": "x0",
    "n_processes": "workers",
}  # fmt: skip
_CPU_ONLY = (
    "command", "vectorized", "constraints", "timeout", "retries", "on_failure", "inertia",
    "velocity_limit", "walls", "asynchronous",
)  # fmt: skip
_PROGRAM_KEYS = ("templates", "files", "stdin", "output", "pattern", "extra_outputs")


class Given(NamedTuple):
    """A value, and how to point the user at it, such as 'run.ini:4: particlesNumber'."""

    value: Any
    origin: str


def from_keywords(keywords: Mapping[str, Any]) -> dict[str, Given]:
    return {key: Given(value, key) for key, value in keywords.items() if value is not None}


def parse(key: str, given: Given, table: Mapping[str, Any] = FIELDS) -> Any:
    if key not in table:
        meant = _OTHERS_NAMES.get(key) if table is FIELDS else None
        hint = f"; use {meant}" if meant else values.suggestion(key, table)
        raise InputError(f"{given.origin}: unknown key{hint}")
    try:
        return table[key].metadata["parse"](given.value)
    except ValueError as error:
        raise InputError(f"{given.origin}: {error.args[0]}") from None
    except RecursionError:
        raise InputError(f"{given.origin}: is nested too deeply") from None


def build_settings(given: Mapping[str, Given], endless: bool = False) -> Settings:
    draft = _Draft(given)
    draft.settle_space()
    draft.settle_objective()
    draft.settle_constraints()
    draft.settle_fit()
    draft.settle_front()
    draft.settle_method()
    draft.settle_swarm()
    draft.settle_placement()
    draft.settle_device()
    if not endless and not draft.keys() & {"iterations", "max_evals", "time_limit"}:
        draft["iterations"] = _DEFAULT_ITERATIONS
    draft.setdefault("seed", secrets.randbits(48))
    return Settings(**draft)


def _side_by_side(a: Sequence[Any], b: Sequence[Any]) -> list[tuple[Any, Any]]:
    """A single entry stands for every coordinate."""
    return [(a[i % len(a)], b[i % len(b)]) for i in range(max(len(a), len(b)) if a and b else 0)]


class _Draft(dict[str, Any]):
    """Parsed values on their way to being Settings: the rules that involve more than one key."""

    def __init__(self, given: Mapping[str, Given]) -> None:
        apart = "maximize" if "objectives" in given else None  # it may then be a list
        super().__init__({key: parse(key, entry) for key, entry in given.items() if key != apart})
        self._given = given

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self._given[key].origin if key in self._given else key}: {cause}")

    def settle_space(self) -> None:
        built_in = FUNCTIONS.get(self.get("function", ""))
        per_coordinate = ("bounds", "init_position", "init_velocity", "integrality")
        if "parameters" in self:
            for key in self.keys() & {"bounds", "init_velocity", "integrality"}:
                raise self.error(key, "cannot be combined with named parameters")
            if self.setdefault("dimensions", len(self["parameters"])) != len(self["parameters"]):
                raise self.error("dimensions", f"there are {len(self['parameters'])} parameters")
        elif not self.keys() & {"bounds", "init_position"}:
            if built_in:
                self["bounds"] = ((-built_in.reach, built_in.reach),)
            elif "x0" not in self:
                cause = "missing: give the range to search, --bounds LO HI, or a start point, x0"
                raise self.error("bounds", cause)
        if "dimensions" not in self:
            self["dimensions"] = self._listed_dimensions()
        width = self["dimensions"]
        for key in per_coordinate:
            if key in self and len(self[key]) not in (1, width):
                raise self.error(key, f"has {len(self[key])} entries for {width} dimensions")
        if built_in and width < built_in.fewest_dimensions:
            raise self.error("dimensions", f"{self['function']} needs at least 2")
        self._check_walls()

    def _check_walls(self) -> None:
        named = self.get("parameters", {})
        given = [*map(walls_of, named.values())] or self.get("bounds", ())
        ranges = list(map(coordinates.as_range, given))
        for c, (low, high) in enumerate(ranges):
            if math.isinf(high - low) and not self.keys() & {"x0", "init_position"}:
                raise self.error(
                    "parameters" if named else "bounds",
                    f"{list(named)[c] if named else f'x{c + 1}'} runs from {low:g} to {high:g}, so "
                    "the search needs a place to start: give x0 or init_position, or finite limits",
                )
        for start, walls in _side_by_side(self.get("init_position", ()), ranges):
            if start[0] > walls[1] or start[1] < walls[0]:
                raise self.error("init_position", "lies outside the bounds")
        if not named and len(ranges) == 2 and all(low == high for low, high in ranges):
            log.warning("bounds: both coordinates are fixed; bounds are %s", coordinates.PAIRS_HINT)
        for integer, walls in _side_by_side(self.get("integrality", ()), ranges):
            try:
                if integer:
                    require_an_integer(*walls)
            except ValueError as error:
                raise self.error("integrality", str(error)) from None

    def _listed_dimensions(self) -> int:
        sizes = [
            len(self[key]) for key in ("bounds", "init_position", "integrality") if key in self
        ]
        if isinstance(self.get("x0"), tuple):
            sizes.append(len(self["x0"][0]))
        if several := [size for size in sizes if size > 1]:
            return several[0]
        ranges = [self._given[k].value for k in ("bounds", "init_position") if k in self._given]
        # A bare (low, high) says nothing about how many coordinates share it.
        if isinstance(self.get("x0"), tuple) or any(
            hasattr(value, "lb") or len(values.items(value)) == 1 for value in ranges
        ):
            return 1
        raise self.error("dimensions", "missing: say how many coordinates there are")

    def settle_objective(self) -> None:
        if "command" not in self:
            for key in _PROGRAM_KEYS:
                if self.get(key):
                    raise self.error(key, "applies only with a command")
            return
        for key in "function", "vectorized":
            if self.get(key):
                raise self.error(key, "cannot be combined with a command")
        if self._is_an_input(self.get("output")):
            raise self.error("output", "is also an input file, so a stale value could be read")

    def _is_an_input(self, name: str | None) -> bool:
        return name in (*self.get("templates", ()), *map(os.path.basename, self.get("files", ())))

    def settle_constraints(self) -> None:
        for entry in self.get("constraints", ()):
            if "pattern" in entry and "command" not in self:
                raise self.error("constraints", "a pattern reads the output of a command")
            if (count := len(entry.get("coefficients", ()))) not in (0, self["dimensions"]):
                raise self.error(
                    "constraints", f"{count} coefficients for {self['dimensions']} dimensions"
                )

    def settle_fit(self) -> None:
        sources = self.get("observations", ())
        if not self.setdefault("least_squares", bool(sources)):
            for key in "observations", "loss", "loss_scale":
                if self.get(key, FIELDS[key].default) != FIELDS[key].default:
                    raise self.error(key, "applies only to a fit: raypso.fit, or least_squares")
            return
        for key in "maximize", "noisy":
            if self.get(key):
                raise self.error(key, "does not apply to a fit")
        if self.get("function") in FUNCTIONS:
            raise self.error("function", "a built-in gives one number, so it cannot be fitted")
        if "pattern" in self:
            raise self.error("pattern", "does not apply to a fit, which reads a table")
        if "command" in self and not sources:
            raise self.error(
                "observations", "missing: name the table that the program should match"
            )
        for source in sources:
            if "output" in source and "command" not in self:
                raise self.error("observations", "output applies only with a command")
            if self._is_an_input(source.get("output")):
                cause = f"{source['output']} is also an input file, so stale values could be read"
                raise self.error("observations", cause)

    def settle_front(self) -> None:
        if not (goals := self.get("objectives")):
            if self.get("front_size", Settings.front_size) != Settings.front_size:
                raise self.error("front_size", "applies only with objectives, or to raypso.pareto")
            return
        for key in "least_squares", "noisy", "target", "pattern":
            if self.get(key, FIELDS[key].default) != FIELDS[key].default:
                raise self.error(key, "does not apply to several objectives")
        if self.get("function") in FUNCTIONS:
            raise self.error("function", "a built-in gives one number, not several objectives")
        try:
            given = self._given.get("maximize")
            self["objectives"] = directed(goals, values.switches(given.value) if given else ())
        except ValueError as error:
            raise self.error("maximize", str(error)) from None
        lacking = [name for name, goal in goals.items() if "pattern" not in goal]
        if len(lacking) < len(goals) and "command" not in self:
            raise self.error("objectives", "a pattern reads the output of a command")
        if 0 < len(lacking) < len(goals):
            raise self.error("objectives", f"{lacking[0]} needs a pattern, as the others have")
        for name in goals.keys() & self.get("extra_outputs", {}).keys():
            raise self.error("extra_outputs", f"{name} is one of the objectives already")

    def settle_method(self) -> None:
        for_a_swarm = self.keys() & set(SWARM_ONLY) or self.get("device") == "cuda"
        method = self.setdefault("method", "classic" if for_a_swarm else "auto")
        if self.get("asynchronous") and method not in ASYNCHRONOUS_METHODS:
            raise self.error("asynchronous", f"works with {', '.join(ASYNCHRONOUS_METHODS)}")
        needing_auto = [key for key in ("noisy", "objectives", "least_squares") if self.get(key)]
        if needing_auto and method != "auto":
            causes = ", ".join(key for key in (*SWARM_ONLY, "device") if key in self)
            why = "" if "method" in self._given else f", which is selected by {causes}"
            cause = f"works only with the method auto, not with {method}{why}"
            is_fit = self["least_squares"]
            raise InputError(f"a fit {cause}") if is_fit else self.error(needing_auto[0], cause)
        for key in SWARM_ONLY if method == "auto" else ():
            self.pop(key, None)
        if "neighbors" in self:
            self.setdefault("topology", "nearest")
        self.update(METHOD_DEFAULTS.get(method, {}) | self)
        if self.get("inertia") == "linear":
            self.setdefault("w", 0.9)
        if method in ("constriction", "fully_informed") and self["phi_1"] + self["phi_2"] <= 4:
            raise self.error("phi_1", f"{method} needs phi_1 + phi_2 above 4")
        allowed = (
            ASYNCHRONOUS_TOPOLOGIES if self.get("asynchronous") else METHOD_TOPOLOGIES.get(method)
        )
        if self.setdefault("topology", "global") not in (allowed or TOPOLOGIES):
            who = "asynchronous mode" if self.get("asynchronous") else method
            raise self.error("topology", f"{who} works with {', '.join(allowed or ())}")
        for key in "inertia", "walls", "velocity_limit":
            if self.get("asynchronous") and self.get(key) not in (None, FIELDS[key].default):
                raise self.error(key, "does not work in asynchronous mode")

    def settle_swarm(self) -> None:
        usual, is_auto = _DEFAULT_PARTICLES, self["method"] == "auto"
        if is_auto:
            usual = max(8, usual_population(self["dimensions"]))
            usual = _FRONT_PARTICLES if self.get("objectives") else usual
        starts = len(self["x0"]) if isinstance(self.get("x0"), tuple) else 0
        usual = max(usual, starts, self.get("neighbors", 1))
        particles = self.setdefault("particles", DefaultWidth(usual) if is_auto else usual)
        if starts > particles:
            raise self.error("x0", f"{starts} points is more than the {particles} particles")
        if self["topology"] != "nearest":
            self["neighbors"] = particles
        elif self.setdefault("neighbors", min(_DEFAULT_NEIGHBORS, particles)) > particles:
            raise self.error(
                "neighbors", f"{self['neighbors']} neighbors is more than the {particles} particles"
            )

    def settle_placement(self) -> None:
        workers, backend = self.get("workers", 1), self.get("backend")
        if workers > self["particles"] and self["method"] != "auto":
            raise self.error(
                "workers",
                f"{workers} workers is more than the {self['particles']} particles; add particles",
            )
        if backend == "local" and workers != 1:
            raise self.error("workers", "the local backend has one worker; use threads, or ray")
        for key in CHOOSING_RAY:
            if backend not in (None, "ray") and self.get(key):
                raise self.error(key, ray_options.refusal(backend))
        if "threads" in self:
            self["threads"] = max(self["threads"], self.get("evaluation_cores", 1))

    def settle_device(self) -> None:
        if self.get("device") != "cuda":
            return
        if self["method"] != "classic":
            raise self.error("method", "the device cuda runs only classic")
        if self["topology"] not in CUDA_TOPOLOGIES:
            raise self.error("topology", f"the device cuda works with {', '.join(CUDA_TOPOLOGIES)}")
        for key in _CPU_ONLY:
            if self.get(key, FIELDS[key].default) != FIELDS[key].default:
                raise self.error(key, "cannot be used with the device cuda")
        if any(self.get("integrality", ())):
            raise self.error("integrality", "cannot be used with the device cuda")
        for name, parameter in self.get("parameters", {}).items():
            if parameter.get("integer", True) or parameter["scale"] == "log":
                cause = "the device cuda takes only real parameters on a linear scale"
                raise self.error("parameters", f"{name}: {cause}")
        if self.get("resources", {}).get("GPU") == 0:
            raise self.error("resources", "the device cuda needs some of a GPU")
        self.setdefault("threads", 1)
