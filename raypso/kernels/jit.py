"""How kernels are compiled, and where the machine code is kept."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.extending import overload

# Kernels never allocate, so they need no reference counts (_nrt) and compile faster without.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_entry_points: dict[Any, Any] = {}

COMPILING = "compiling the kernels; later runs take them from the cache"


def cpu_features() -> str:
    return numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()


@functools.cache
def cache_directory() -> Path | None:
    """The first writable cache, or None.

    numba misses edits to a callee in another file, and nodes with unlike CPUs would race for
    one index file, so each version of the kernels and each CPU type gets its own directory.
    """
    digest = hashlib.sha256(f"{numba.__version__} {cpu_features()}".encode())
    digest.update(llvmlite.binding.get_host_cpu_name().encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [Path(numba.config.CACHE_DIR or user_cache, "raypso")]
    with contextlib.suppress(OSError):  # nothing may be writable
        roots.append(Path(tempfile.gettempdir(), f"raypso-cache-{os.getuid()}"))
    for root in roots:
        directory = root / digest.hexdigest()[:16]
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so another user's directory will not do.
            if root.stat().st_uid == os.getuid():
                directory.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=directory).close()
                return directory
        except OSError:
            continue
    return None


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import its whole library and SciPy, which only compiling needs.
        with contextlib.suppress(OSError):
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full quota costs time, not the run
            super().save_overload(signature, compiled)


def _with_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    if directory := cache_directory():
        users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
        try:
            compiled._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = users_choice
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile, on first use, a function that Python calls. It runs without the GIL."""
    return _with_cache(numba.njit(**_OPTIONS)(function), function)


def bind(compiled: Any, fixed: tuple[Any, ...], *examples: Any) -> Callable[..., Any]:
    """Compile a kernel now, with its first arguments fixed and the others typed as in `examples`.

    Calls skip numba's look at the argument types, which takes longer than moving a small swarm.
    Nothing checks them, so an array must be just like its example.
    """
    key = compiled, _kind((*fixed, *examples))
    if key not in _entry_points:
        _entry_points[key] = compiled.compile(tuple(map(numba.typeof, (*fixed, *examples))))
    return functools.partial(_entry_points[key], *fixed)


def _kind(value: Any) -> Any:
    """Tells apart what numba's types do, in a tenth of the time, which a short run feels."""
    if isinstance(value, tuple):
        return type(value), *map(_kind, value)
    if hasattr(value, "flags") and value.ndim:
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    return type(value)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A subroutine that is compiled into each of its callers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def method_of(name: str) -> Callable[..., Any]:
    """A function by which kernels call the method `name` of a named tuple, its first argument."""

    def call(instance: Any, *args: Any) -> Any:
        return getattr(instance, name)(*args)

    @overload(call, jit_options=_OPTIONS, strict=False)
    def _(instance: Any, *args: Any) -> Any:
        return getattr(instance.instance_class, name)

    return call


@contextlib.contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` if a function is about to be compiled, rather than loaded from the cache."""
    pending = [notify]

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def c_function(signature: Any, function: Callable[..., Any]) -> Any:
    """Compile a function that kernels call through its address."""
    options = {"error_model": "numpy", "_nrt": False}
    compiled = CFunc(function, (signature.args, signature.return_type), {}, options)
    _with_cache(compiled, function).compile()
    return compiled
