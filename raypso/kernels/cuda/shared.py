"""The CPU kernels' scalar formulas, compiled again for the GPU from the same source."""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from numba import cuda
from numba.extending import is_jitted

from raypso.kernels import functions, simd
from raypso.kernels.cuda.gpu import SIMULATED


def on_device(function: Any) -> Any:
    """One of our formulas, with all that it calls, as a function that a GPU kernel may call."""
    # The simulator runs Python, where NumPy warns as the generator's integers wrap round.
    return np.errstate(all="ignore")(_twin(function)) if SIMULATED else _twin(function)


def users_on_device(function: Any) -> Any:
    """numba-cuda itself compiles the other numba functions that this one calls."""

    def simulated(*args: Any) -> float:
        try:
            return function(*(a if np.isscalar(a) else np.array(a) for a in args))
        except Exception:
            raise SystemExit from None  # the thread ends without a word, as on a GPU

    return simulated if SIMULATED else _compile(function.py_func)


def _compile(function: Callable[..., Any]) -> Any:
    return function if SIMULATED else cuda.jit(function, device=True)


@functools.cache
def _twin(original: Any) -> Any:
    if original in _IN_FOUR_LANES:
        return _sum_in_four_lanes(_twin(_IN_FOUR_LANES[original]))
    function = _SCALAR.get(original) or getattr(original, "py_func", original)
    used = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    twins = {
        name: _twin(value)
        for name, value in used.items()
        if is_jitted(value) or (callable(value) and value in _SCALAR)
    }
    return _compile(FunctionType(function.__code__, function.__globals__ | twins))


# What follows stands in for the CPU's vector instructions.


def _where(mask: bool, chosen: float, otherwise: float) -> float:
    return chosen if mask else otherwise


def _bits_as_float(bits: Any) -> Any:
    return np.uint64(bits).view(np.float64)


def _float_as_bits(value: float) -> Any:
    return np.float64(value).view(np.int64)


def _square_at(x: Any, c: int) -> float:
    return x[c] * x[c]


_valley = functions.valley


def _valley_at(x: Any, c: int) -> float:
    return _valley(x[c], x[c + 1])


def _sum_in_four_lanes(term: Any) -> Any:
    def total(x: Any, start: int, stop: int) -> float:
        whole = stop - (stop - start) % 4
        a = b = c = d = 0.0
        for n in range(start, whole, 4):
            a, b, c, d = a + term(x, n), b + term(x, n + 1), c + term(x, n + 2), d + term(x, n + 3)
        result = (a + b) + (c + d)
        for n in range(whole, stop):
            result += term(x, n)
        return result

    return _compile(total)


_SCALAR = {
    simd.where: _where,
    simd.bits_as_float: _bits_as_float,
    simd.float_as_bits: _float_as_bits,
}
_IN_FOUR_LANES = {functions.squares: _square_at, functions.valleys: _valley_at}
