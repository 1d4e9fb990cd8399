"""NumPy's NPZ, with no pickle in it. `np.savez` would need each array whole."""

import json
import zipfile
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from raypso.report.text import to_json
from raypso.store.record import Record
from raypso.store.series import HISTORY, SWARM_ARRAYS


def write(record: Record, stream: BinaryIO) -> None:
    with zipfile.ZipFile(stream, "w") as archive:

        def add(name: str, dtype: Any, shape: tuple[int, ...], blocks: Iterable[Any]) -> None:
            header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, header)
                for block in blocks:
                    member.write(block.reshape(-1).view(np.uint8).data)

        small = {
            "settings": np.array(json.dumps(asdict(record.settings))),
            "result": np.array(to_json(dict(record.result, status=record.status))),
            "names": np.array(record.space.names),
            "iterations": record.snapshots.iterations,
        }
        if front := record.front:
            small |= {"front_x": front.values, "front_fun": front.objectives}
        for name, array in small.items():
            add(name, array.dtype, array.shape, [array])
        add("history", HISTORY, (record.last_iteration + 1,), record.history())
        for name in SWARM_ARRAYS:
            blocks = (block.values for block in record.snapshots.blocks(name))
            add(name, np.dtype("<f8"), record.snapshots.shape(name), blocks)
