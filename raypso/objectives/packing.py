"""Send an objective to another process, with the code of the user's own modules.

Values travel as they are now. Only what cannot be pickled, such as the handle of a C library, is
taken from a fresh import of its module.
"""

import ast
import contextlib
import ctypes
import functools
import importlib.util
import io
import marshal
import pickle
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from raypso.errors import InputError, ObjectiveError
from raypso.objectives.loading import Objective, is_users_own, users_own_modules

_DEEPEST_HANDLE = 4  # attributes or entries below a global
_C_FUNCTION: Any = ctypes.CFUNCTYPE(None).__base__
_CODE = FunctionType, type, ModuleType


class Place(NamedTuple):
    module: str
    file: str
    steps: tuple[tuple[bool, Any], ...]  # whether each is an attribute, and its name or key

    def __str__(self) -> str:
        return Path(self.file).stem + "".join(
            f".{k}" if dot else f"[{k!r}]" for dot, k in self.steps
        )


class Packed(NamedTuple):
    data: bytes
    references: list[Any]  # Ray's objects and actors, which only Ray can send
    made_anew: list[str]  # the handles that the other process opens for itself


def pack(objective: Objective, with_handles: bool = True) -> Packed:
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    own = [module for module in users_own_modules() if module.__name__ not in already]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        try:
            return _dumps(objective, None)
        except Exception:
            if not with_handles:
                raise
            return _dumps(objective, dict(_handles(own)))
    except Exception as error:
        raise InputError(
            f"function: cannot be sent to another process ({error}); open files, locks and "
            "connections inside the function, or at the top of a module that it imports"
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _dumps(objective: Objective, handles: dict[int, Place] | None) -> Packed:
    import cloudpickle

    named: list[Any] = []
    references: list[Any] = []
    made_anew: list[str] = []

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, CodeType):  # cloudpickle drops the file name that tracebacks need
                return marshal.loads, (marshal.dumps(value),)
            if _is_rays_reference(value):
                references.append(value)
                return _reference, (len(references) - 1,)
            if handles and (place := handles.get(id(value))):
                made_anew.append(str(place))
                return _imported_anew, (place,)
            if handles is not None and (reduced := _reduced_library(value)):
                made_anew.append(str(reduced[1][0]))
                return reduced
            reduced = super().reducer_override(value)
            if reduced is not NotImplemented and isinstance(value, FunctionType | type):
                if getattr(sys.modules.get(value.__module__), value.__qualname__, None) is value:
                    named.append((value, getattr(sys.modules[value.__module__], "__file__", None)))
            return reduced

    pickler = Pickler(stream := io.BytesIO())
    pickler.dump(objective)
    pickler.dump(list(named))
    data = pickle.dumps((sys.path, stream.getvalue()))
    return Packed(data, references, list(dict.fromkeys(made_anew)))


def _is_rays_reference(value: Any) -> bool:
    kind = type(value)
    return kind.__name__.removeprefix("Client") in ("ObjectRef", "ActorHandle") and (
        kind.__module__.partition(".")[0] == "ray"
    )


def _reference(number: int) -> Any:
    """Only a name in the pickle: `unpack` puts a look-up in its place."""


def unpack(data: bytes, references: Sequence[Any] = ()) -> Objective:
    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            found = super().find_class(module, name)
            return references.__getitem__ if found is _reference else found

    folders, pickled = pickle.loads(data)
    # For imports that the function makes only when it is called.
    sys.path += [folder for folder in folders if folder not in sys.path]
    try:
        unpickler = Unpickler(io.BytesIO(pickled))
        objective, named = unpickler.load(), unpickler.load()
    except Exception as error:
        raise ObjectiveError.from_exception(error, "loading the objective in a worker") from None
    # The objective's own multiprocessing.Pool looks its functions up by name.
    for value, file in named:
        if value.__module__ not in sys.modules:
            sys.modules[value.__module__] = _stand_in(value.__module__, file)
        setattr(sys.modules[value.__module__], value.__qualname__, value)
    return objective


def _stand_in(name: str, file: str | None) -> ModuleType:
    """A module that loads its file, if this host has one, only when more is wanted of it."""
    spec = None
    with contextlib.suppress(ImportError, ValueError, AttributeError):
        top = importlib.util.find_spec(name.partition(".")[0])
        spec = top if "." not in name else top and importlib.util.find_spec(name)
    module = importlib.util.module_from_spec(spec) if spec else ModuleType(name)
    module.__file__ = file  # by which it is known as the user's own

    def load(attribute: str) -> Any:
        if attribute.startswith("__") or not (spec and spec.loader):
            raise AttributeError(f"module {name!r} has no attribute {attribute!r}")
        received = {key: value for key, value in vars(module).items() if not key.startswith("__")}
        del module.__getattr__
        spec.loader.exec_module(module)
        vars(module).update(received)
        return getattr(module, attribute)

    module.__getattr__ = load  # type: ignore[method-assign]
    return module


def _handles(modules: list[ModuleType]) -> Iterator[tuple[int, Place]]:
    """Where in these modules the values are that cannot be pickled."""
    import cloudpickle

    def search(value: Any, place: Place) -> Iterator[tuple[int, Place]]:
        if isinstance(value, _CODE) and not (
            isinstance(value, type) and value.__module__ == place.module
        ):
            return
        with contextlib.suppress(Exception):
            cloudpickle.dumps(value)
            return
        steps: list[tuple[tuple[bool, Any], Any]] = []
        if isinstance(value, dict | list | tuple):
            entries = value.items() if isinstance(value, dict) else enumerate(value)
            steps = [((False, key), item) for key, item in entries]
        elif isinstance(value, type) or is_users_own(sys.modules.get(type(value).__module__)):
            members = getattr(value, "__dict__", {}).items()
            steps = [((True, name), item) for name, item in members if not name.startswith("__")]
        if not steps or len(place.steps) == _DEEPEST_HANDLE:
            yield id(value), place
            return
        for step, item in steps:
            yield from search(item, place._replace(steps=(*place.steps, step)))

    # Last, so that they win: importing the script itself is the last resort.
    for module in sorted(modules, key=lambda module: module.__name__ != "__main__"):
        is_script = module.__name__ == "__main__"
        if is_script and not _has_main_guard(str(module.__file__)):
            continue
        for name, value in list(vars(module).items()):
            if not name.startswith("__"):
                yield from search(
                    value, Place(module.__name__, str(module.__file__), ((True, name),))
                )


def _has_main_guard(file: str) -> bool:
    tests = (
        ast.unparse(node.test)
        for node in ast.parse(Path(file).read_bytes()).body
        if isinstance(node, ast.If)
    )
    return "__name__ == '__main__'" in tests


@functools.cache
def _import(name: str, file: str) -> ModuleType:
    if name != "__main__" and name not in sys.modules:
        with contextlib.suppress(ModuleNotFoundError):
            return importlib.import_module(name)
    module = ModuleType("raypso_script" if name == "__main__" else name)
    module.__file__ = file
    sys.modules.setdefault(module.__name__, module)
    if name != "__main__" and sys.modules[name] is not module:
        return sys.modules[name]
    exec(compile(Path(file).read_bytes(), file, "exec"), vars(module))
    return module


def _imported_anew(place: Place) -> Any:
    value: Any = _import(place.module, place.file)
    with contextlib.suppress(AttributeError, LookupError, TypeError):
        for is_attribute, key in place.steps:
            value = getattr(value, key) if is_attribute else value[key]
        if value is not None:
            return value
    raise InputError(f"{place} cannot be pickled, and importing its module does not make it")


def _reduced_library(value: Any) -> Any:
    """For a C library that no import would bring, as in a notebook or a closure."""
    if isinstance(value, ctypes.CDLL):
        functions = {k: _signature(f) for k, f in vars(value).items() if isinstance(f, _C_FUNCTION)}
        return _library, (value._name, type(value), functions)
    if isinstance(value, _C_FUNCTION) and hasattr(value, "__name__"):
        library = next(o for o in value._objects.values() if isinstance(o, ctypes.CDLL))
        return _function_of, (library._name, type(library), value.__name__, _signature(value))
    if isinstance(value, type) and issubclass(value, ctypes._Pointer):
        return ctypes.POINTER, (value._type_,)
    if isinstance(value, type) and value.__name__.startswith("ndpointer"):
        import numpy as np

        kind: Any = value
        return np.ctypeslib.ndpointer, (kind._dtype_, kind._ndim_, kind._shape_, kind._flags_)
    return None


def _signature(function: Any) -> dict[str, Any]:
    found = {name: getattr(function, name) for name in ("argtypes", "restype", "errcheck")}
    return {name: value for name, value in found.items() if value is not None or name == "restype"}


def _library(file: str, kind: type, functions: dict[str, dict[str, Any]]) -> Any:
    library = kind(file)
    for name, signature in functions.items():
        setattr(library, name, _function_of(file, kind, name, signature))
    return library


def _function_of(file: str, kind: type, name: str, signature: dict[str, Any]) -> Any:
    function = kind(file)[name]
    for key, value in signature.items():
        setattr(function, key, value)
    return function
