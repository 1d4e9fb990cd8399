"""HDF5: the arrays as datasets, and the settings as attributes of the root."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, BinaryIO

import h5py
import numpy as np

from raypso.errors import causes_unwrapped
from raypso.report.text import printable, to_json
from raypso.store.record import Record
from raypso.store.series import HISTORY, SWARM_ARRAYS


def write(record: Record, stream: BinaryIO) -> None:
    # Through a stream HDF5 takes no file lock, which Lustre and NFS often refuse.
    with causes_unwrapped(), h5py.File(stream, "w") as file:
        _set_attributes(file, asdict(record.settings))
        result = dict(record.result, status=record.status)
        if record.front:
            result.pop("parameters", None)  # too large for an attribute, and all in x
        for name in [name for name, value in result.items() if isinstance(value, np.ndarray)]:
            file[f"result/{name}"] = result.pop(name)
        _set_attributes(file["result"], result)
        file["names"] = list(map(printable, record.space.names))
        file["iterations"] = record.snapshots.iterations
        for name in HISTORY.names or ():
            file.create_dataset(f"history/{name}", record.last_iteration + 1, HISTORY[name])
        for rows in record.history():
            for name in rows.dtype.names:
                first = rows["iteration"][0]
                file["history"][name][first : first + len(rows)] = rows[name]
        for name in SWARM_ARRAYS:
            dataset = file.create_dataset(name, record.snapshots.shape(name), "<f8")
            for block in record.snapshots.blocks(name):
                dataset[block.place] = block.values


def _set_attributes(group: Any, values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        if isinstance(value, str):
            group.attrs[key] = printable(value)
        elif value is not None:
            group.attrs[key] = value if isinstance(value, int | float) else to_json(value)
