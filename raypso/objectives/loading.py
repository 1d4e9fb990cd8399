"""Find the user's function by its name, and call it."""

import functools
import hashlib
import importlib
import os
import site
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from raypso.config import values
from raypso.config.choices import FUNCTIONS
from raypso.config.constraints import limits
from raypso.config.settings import Settings
from raypso.errors import InputError, ObjectiveError

if TYPE_CHECKING:
    from raypso.calibration.observations import Observations


class Limited(NamedTuple):
    """A constraint on a callable: low <= function(x, *args) <= high."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    low: Any
    high: Any
    keep_feasible: Any = False  # for all of its values, or for each


class Objective(NamedTuple):
    """The user's callables. No `function`: a built-in or a program."""

    function: Callable[..., Any] | None = None
    args: tuple[Any, ...] = ()
    constraints: tuple[Limited, ...] = ()
    uses_ray: bool = False
    submits_tasks: bool = False  # or calls actors, so that it waits for work done elsewhere
    observations: "Observations | None" = None  # of a fit

    @property
    def is_class(self) -> bool:
        """Whether calling `function` with `args` builds the callable that takes the points."""
        kind = _class_of(self.function)
        return kind is not None and any("__call__" in vars(base) for base in kind.__mro__)

    @property
    def is_jitted(self) -> bool:
        """Told without numba, which a worker that runs plain Python need not import."""
        return hasattr(type(self.function), "nopython_signatures")

    @property
    def has_threads(self) -> bool:
        """A numba function with threads of its own must not be entered from several of ours."""
        return self.is_jitted and bool(getattr(self.function, "targetoptions", {}).get("parallel"))


Calling = Literal["program", "compiled", "vectorized", "pointwise"]


def calling(objective: Objective, settings: Settings) -> Calling:
    if settings.command:
        return "program"
    if objective.function is None:  # a built-in cannot fail, but a constraint can
        return "pointwise" if settings.guarded and objective.constraints else "compiled"
    if settings.guarded:
        return "pointwise"
    if settings.vectorized:
        return "vectorized"
    gives_a_number = not (settings.least_squares or settings.objectives)
    return "compiled" if objective.is_jitted and gives_a_number else "pointwise"


def _class_of(function: Any) -> type | None:
    while isinstance(function, functools.partial):
        function = function.func
    return function if isinstance(function, type) else None


def call(objective: Objective, argument: Any, constraint: int | None = None) -> Any:
    """Call the function, or the constraint with this number."""
    called: Any = objective if constraint is None else objective.constraints[constraint]
    try:
        return called.function(argument, *called.args)
    except (Exception, SystemExit) as error:
        who = "the objective" if constraint is None else "a constraint"
        raise ObjectiveError.from_exception(error, who) from None


def resolve(objective: Objective, settings: Settings) -> Objective:
    """Load the functions and the observations that the settings name."""
    objective = _with_observations(with_constraints(objective, settings), settings)
    if objective.function is not None:
        return _checked(objective)
    if settings.command or settings.function in FUNCTIONS:
        if objective.args:
            raise InputError("args: only a Python function takes extra arguments")
        return objective
    if not settings.function:
        raise InputError("fun: missing: give a function, a built-in's name or a command")
    return _checked(objective._replace(function=_load(settings.function)))


def _with_observations(objective: Objective, settings: Settings) -> Objective:
    if not settings.least_squares or objective.observations:
        return objective
    from raypso.calibration.from_files import load_observations

    return objective._replace(observations=load_observations(settings.observations))


def _checked(objective: Objective) -> Objective:
    """A class such as `float`, whose instance is the fitness itself, counts as a function."""
    kind = _class_of(objective.function)
    if kind and not objective.is_class and kind.__new__ is object.__new__:
        if not any(hasattr(kind, name) for name in ("__float__", "__array__", "__getitem__")):
            raise InputError(f"function: the class {kind.__name__} needs a __call__(self, x)")
    return objective


def with_constraints(objective: Objective, settings: Settings) -> Objective:
    named = [entry for entry in settings.constraints if "function" in entry]
    loaded = (
        Limited(_load(entry["function"]), (), *limits(entry), "keep_feasible" in entry)
        for entry in named
    )
    return objective._replace(constraints=(*objective.constraints, *loaded))


def _load(reference: str) -> Callable[..., Any]:
    source, _, name = reference.rpartition(":")
    if source.endswith(".py") and not os.path.isfile(source):
        raise InputError(f"function: there is no file {source}")
    try:
        module = _import_file(Path(source)) if source.endswith(".py") else _import_module(source)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise InputError(f"function: there is no module {source}") from None
        raise ObjectiveError.from_exception(error, f"importing {source}") from None
    try:
        function: Any = functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        hint = values.suggestion(name, dir(module))
        raise InputError(f"function: {source} has no {name}{hint}") from None
    if not callable(function):
        raise InputError(f"function: {name} in {source} is not callable")
    return function


def _import_module(name: str) -> ModuleType:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    return importlib.import_module(name)


def _import_file(file: Path) -> ModuleType:
    # Its own name could be that of a real module, such as random.py.
    name = f"raypso_objective_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))
    # Compiled afresh: cached bytecode misses an edit made within the same second.
    exec(compile(file.read_bytes(), file, "exec"), module.__dict__)
    if "ray" in sys.modules:  # no process that runs its tasks could import it by this name
        sys.modules["ray"].cloudpickle.register_pickle_by_value(module)
    return module


@functools.cache
def _installed_roots() -> tuple[str, ...]:
    paths = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    paths += [
        *site.getsitepackages(),
        site.getusersitepackages(),
        os.path.dirname(__file__) + "/..",
    ]
    return tuple(os.path.realpath(path) + os.sep for path in paths)


def is_users_own(module: Any) -> bool:
    """Whether this is Python source outside the installation, which other hosts may lack."""
    file = getattr(module, "__dict__", {}).get("__file__")
    if not isinstance(file, str) or not file.endswith(".py"):
        return False
    return not is_installed(file)


def users_own_modules() -> list[ModuleType]:
    """Those that have been imported, without their aliases."""
    modules = list(sys.modules.items())
    return [module for name, module in modules if is_users_own(module) and module.__name__ == name]


def is_installed(file: str | Path) -> bool:
    file = os.path.realpath(file)
    return f"{os.sep}site-packages{os.sep}" in file or file.startswith(_installed_roots())
