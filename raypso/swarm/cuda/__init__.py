"""The `classic` method on a GPU. This module, unlike the others in here, needs no numba-cuda."""

from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.extras import require_extra
from raypso.objectives.loading import Objective


def check_objective(objective: Objective) -> None:
    if objective.constraints:
        raise InputError("constraints: cannot be used with the device cuda")
    if objective.function is not None and not objective.is_jitted:
        raise InputError(
            "function: the device cuda runs built-ins and numba functions; add @numba.njit"
        )


def usable_gpus(settings: Settings) -> int:
    """The GPUs that this process can see, of which there must be one."""
    require_extra("cuda", "device: cuda")
    from raypso.kernels.cuda.gpu import SIMULATED, count_gpus

    if not (count := count_gpus()):
        raise InputError(
            "device: cuda finds no usable GPU here; check nvidia-smi and CUDA_VISIBLE_DEVICES, "
            "or use --device cpu"
        )
    return (settings.workers or 1) if SIMULATED else count
