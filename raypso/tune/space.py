"""A Tune search space as raypso's named parameters, and the way back to a trial's config."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from ray.tune.search import sample

from raypso.config.parameters import Parameter, parse_parameters
from raypso.errors import InputError

Path = tuple[Any, ...]  # the keys and indices that lead to a domain, through categories too
Point = dict[str, Any]  # by the names of raypso's parameters

_ROUNDING = 1e-9


class _Number(NamedTuple):
    """A numeric domain. One with a `step` is searched as a whole number of steps."""

    low: float
    high: float
    start: tuple[float, float]
    is_log: bool
    step: float | None

    @classmethod
    def of(cls, domain: Any) -> "_Number":
        sampler, low, high = domain.get_sampler(), domain.lower, domain.upper
        step = 1 if isinstance(domain, sample.Integer) else None
        if isinstance(sampler, sample.Quantized):
            sampler, step = sampler.get_sampler(), sampler.q
        if isinstance(domain, sample.Integer) and step == 1:  # as Tune has it, only then exclusive
            high -= 1
        start = low, high
        if isinstance(sampler, sample.Normal):
            start = sampler.mean - 2 * sampler.sd, sampler.mean + 2 * sampler.sd
        if step:
            low, high = np.ceil(low / step - _ROUNDING), np.floor(high / step + _ROUNDING)
            start = max(low, start[0] / step), min(high, start[1] / step)
        return cls(low, high, start, isinstance(sampler, sample.LogUniform), step)

    @property
    def parameter(self) -> Parameter:
        scale = "log" if self.is_log else "linear"
        return {"low": self.low, "high": self.high, "scale": scale, "integer": bool(self.step)}

    def value(self, searched: float) -> float:
        if isinstance(self.step, float):
            return float(f"{searched * self.step:.15g}")  # 0.3, not 0.30000000000000004
        return searched * (self.step or 1)

    def searched(self, value: Any) -> float | None:
        """None if the domain has no such value."""
        if not isinstance(value, int | float | np.number) or not math.isfinite(value):
            return None
        number = round(value / self.step) if self.step else float(value)
        is_on_grid = math.isclose(self.value(number), value, rel_tol=_ROUNDING)
        return number if is_on_grid and self.low <= number <= self.high else None


def _children(node: Any) -> list[tuple[Any, Any]]:
    if isinstance(node, sample.Categorical):
        node = node.categories
    if isinstance(node, Mapping):
        return list(node.items())
    return list(enumerate(node)) if isinstance(node, list | tuple) else []


def _domains(node: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    is_grid = isinstance(node, sample.Domain) and node.is_grid()
    if is_grid or (isinstance(node, Mapping) and "grid_search" in node):
        raise InputError(f"{_name(path)}: SwarmSearch takes no grid_search; use tune.choice")
    if isinstance(node, sample.Float | sample.Integer | sample.Categorical):
        yield path, node
    elif isinstance(node, sample.Domain):
        raise InputError(f"{_name(path)}: has no range to search; give it in the param_space")
    for key, child in _children(node):
        yield from _domains(child, (*path, key))


def _name(path: Path) -> str:
    return "/".join(map(str, path))


def has_domains(description: Any) -> bool:
    return any(True for _ in _domains(description))


class Space:
    """Every category's own domains are searched, and only the chosen one's reach the config."""

    def __init__(self, description: Mapping[str, Any]) -> None:
        self._description = description
        self._names: dict[Path, str] = {}
        self._numbers: dict[Path, _Number] = {}
        self.parameters: dict[str, Parameter] = {}
        for path, domain in _domains(description):
            name = re.sub(r"[\s{}:]", "_", _name(path))
            while name in self.parameters or not name:
                name += "'"
            self._names[path] = name
            if isinstance(domain, sample.Categorical):
                self.parameters[name] = {"choices": list(range(len(domain.categories)))}
            else:
                self._numbers[path] = _Number.of(domain)
                self.parameters[name] = self._numbers[path].parameter
        if not self.parameters:
            raise InputError("space: has nothing to search, such as tune.uniform(0, 1)")
        try:
            parse_parameters(self.parameters)
        except ValueError as error:
            raise InputError(error.args[0]) from None

    @property
    def start_ranges(self) -> list[tuple[float, float]] | None:
        """Needed only if a normal distribution has left a coordinate without bounds."""
        if all(math.isfinite(number.high - number.low) for number in self._numbers.values()):
            return None
        return [
            self._numbers[path].start
            if path in self._numbers
            else (0, self.parameters[name]["choices"][-1])
            for path, name in self._names.items()
        ]

    def config(self, point: Point) -> dict[str, Any]:
        def build(node: Any, path: Path) -> Any:
            if path in self._numbers:
                return node.cast(self._numbers[path].value(point[self._names[path]]))
            if isinstance(node, sample.Categorical):
                chosen = point[self._names[path]]
                return build(node.categories[chosen], (*path, chosen))
            if not has_domains(node):
                return node
            built = {key: build(child, (*path, key)) for key, child in _children(node)}
            if isinstance(node, Mapping):
                return built
            return tuple(built.values()) if isinstance(node, tuple) else list(built.values())

        return build(self._description, ())

    def in_effect(self, point: Point) -> tuple[Any, ...]:
        """The point without the values within categories that it has not chosen."""

        def is_reached(path: Path) -> bool:
            choices = (n for n in range(len(path)) if path[:n] in self._names)
            return all(point[self._names[path[:n]]] == path[n] for n in choices)

        return tuple(
            point[name] if is_reached(path) else None for path, name in self._names.items()
        )

    def point(self, config: Any, random: np.random.Generator) -> Point:
        """The inverse of `config`. What that leaves out is drawn."""
        drawn = {}
        for path, domain in _domains(self._description):
            if number := self._numbers.get(path):
                drawn[self._names[path]] = number.searched(domain.sample(random_state=random))
            else:
                drawn[self._names[path]] = int(random.integers(len(domain.categories)))
        return drawn | self._read(self._description, config, ())

    def _read(self, node: Any, given: Any, path: Path) -> Point:
        if number := self._numbers.get(path):
            if (searched := number.searched(given)) is not None:
                return {self._names[path]: searched}
        elif isinstance(node, sample.Categorical):
            for index, category in enumerate(node.categories):
                with contextlib.suppress(InputError):
                    return self._read(category, given, (*path, index)) | {self._names[path]: index}
        elif not has_domains(node):
            if node is given or np.array_equal(np.array(node, object), np.array(given, object)):
                return {}
        elif isinstance(given, Mapping if isinstance(node, Mapping) else list | tuple):
            children = dict(_children(node))
            point: Point = {}
            for key, value in _children(given):
                if key not in children:
                    raise InputError(f"points_to_evaluate: the space has no {_name((*path, key))}")
                point |= self._read(children[key], value, (*path, key))
            return point
        raise InputError(f"points_to_evaluate: {_name(path) or 'a point'} cannot be {given!r}")
