"""sqlite-utils, without the second that it spends on importing pandas for one type's name."""

import importlib
import sys
from types import ModuleType


def _imported() -> ModuleType:
    if {"pandas", "sqlite_utils"} & sys.modules.keys():
        return importlib.import_module("sqlite_utils")
    sys.modules["pandas"] = None  # type: ignore[assignment]
    try:
        return importlib.import_module("sqlite_utils")
    finally:
        # So that the user's own import gets the whole of either.
        for name in [n for n in sys.modules if n.partition(".")[0] in ("pandas", "sqlite_utils")]:
            del sys.modules[name]


sqlite_utils = _imported()
