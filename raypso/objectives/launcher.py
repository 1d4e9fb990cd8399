"""Keep an MPI launcher's variables from the simulators that a rank starts."""

import contextlib
import os
import re
from collections.abc import Iterator

# What a launcher tells its ranks. A simulator that saw these would try to join raypso's own job.
LAUNCHER_VARIABLE = re.compile(
    r"OMPI_(?!ALLOW_RUN_AS_ROOT|MCA_(btl|pml|mtl|osc|coll))|PMI_|PMIX_(?!INSTALL_PREFIX)|PRTE_(?!PREFIX)"
    r"|ORTE_|HYDI_|HYDRA_(CONTROL|PROXY)|MPI_LOCAL|MPIR_CVAR_CH3_INTERFACE|MV2_COMM_WORLD|PALS_"
    r"|I_MPI_(HYDRA_UUID|PIN_(INFO|MAPPING)|INFO_|LOCAL|MPIRUN|BASE_PATH)"
)
# These lead nowhere by themselves, and a Python function may name its files after them.
_RANK_OR_SIZE = re.compile(r"PMI_(RANK|SIZE)$|(OMPI|MV2)_COMM_WORLD_|MPI_LOCAL")


def environment_for_children() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not LAUNCHER_VARIABLE.match(name)}


@contextlib.contextmanager
def launcher_hidden() -> Iterator[None]:
    """Call once MPI has started, if it is to start at all."""
    names = [n for n in os.environ if LAUNCHER_VARIABLE.match(n) and not _RANK_OR_SIZE.match(n)]
    hidden = {name: os.environ.pop(name) for name in names}
    try:
        yield
    finally:
        os.environ.update(hidden)
