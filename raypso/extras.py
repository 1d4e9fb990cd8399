"""Optional packages, and the command that installs each."""

from importlib.util import find_spec

from raypso.errors import InputError

_MODULES = {"gloo": "torch", "plot": "matplotlib", "hdf5": "h5py", "cuda": "numba_cuda"}


def require_extra(extra: str, who: str) -> None:
    if not find_spec(_MODULES[extra]):
        raise InputError(f'{who} needs {_MODULES[extra]}: pip install "raypso[{extra}]"')
