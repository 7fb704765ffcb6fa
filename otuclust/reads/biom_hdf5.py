"""BIOM 2.x. The HDF5 library can crash or hang on a damaged file, so it runs in its own process.

That process is this file as a script: the table comes on standard input, and a line of JSON and
three NumPy arrays leave on standard output. It imports nothing else of otuclust.
"""

import io
import json
import re
import subprocess
import sys
from contextlib import suppress
from typing import Any

import numpy as np

# A file states the sizes of its own arrays, so a small one could ask for any amount of memory.
MOST_ENTRIES = 50_000_000
MOST_BYTES = 1 << 30

_COMMAND = [sys.executable, "-P", __file__]
# The time allowed. More waits longer on a damaged file, and less could stop a slow machine.
_SECONDS, _SECONDS_PER_BYTE = 60, 1e-6
_METADATA = "observation/metadata"
_MATRIX = ("indptr", "indices", "data")


def read_hdf5(data: bytes) -> tuple[list[str], list[str], tuple[Any, Any, Any], dict[str, Any]]:
    """Return IDs, samples, (row, sample, value) cells and metadata, or raise a ValueError."""
    try:
        timeout = _SECONDS + _SECONDS_PER_BYTE * len(data)
        done = subprocess.run(_COMMAND, input=data, capture_output=True, timeout=timeout)
    except subprocess.TimeoutExpired as error:
        raise ValueError("the HDF5 library did not finish reading it") from error
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(said if done.returncode == 1 else "the HDF5 library crashed on it")
    answer = io.BytesIO(done.stdout)
    ids, samples, metadata = json.loads(answer.readline())
    starts, columns, values = (np.load(answer, allow_pickle=False) for _ in _MATRIX)
    if not ids and not len(values):
        return ids, samples, ([], [], []), {}
    sizes = np.diff(starts)
    if len(sizes) != len(ids) or starts[0] or not starts[-1] == len(columns) == len(values):
        raise ValueError("its matrix does not match its IDs")
    if not (sizes >= 0).all():
        raise ValueError("its rows are out of order")
    rows = np.repeat(np.arange(len(ids)), sizes.astype(np.int64))
    return ids, samples, (rows, columns, values), metadata


def _convert(data: bytes) -> bytes:
    import h5py

    answer = io.BytesIO()
    with h5py.File(io.BytesIO(data), "r") as file:
        axes = (_dataset(file, f"{axis}/ids") for axis in ("observation", "sample"))
        names = [[name.decode() for name in axis] for axis in axes]
        answer.write(json.dumps([*names, _metadata(file)], default=_text).encode() + b"\n")
        for name in _MATRIX:
            np.save(answer, _dataset(file, f"observation/matrix/{name}").astype(float))
    return answer.getvalue()


def _metadata(file: Any) -> dict[str, list[Any]]:
    """Lineages are a list of texts, or a row of ranks for each ID. Counts do not depend on them."""
    found = {}
    with suppress(ValueError, KeyError):
        for key in _node(file, _METADATA):
            if re.search("(?i)taxon|lineage|confidence", key):
                found[key] = _dataset(file, f"{_METADATA}/{key}", most_axes=2).tolist()
    return found


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _dataset(file: Any, name: str, most_axes: int = 1) -> np.ndarray:
    """Read a list that is held in this very file, and whose stated size is within the limits."""
    node = _node(file, name)
    if node.external or node.is_virtual or not 1 <= node.ndim <= most_axes:
        raise ValueError(f"{name} is not a plain list")
    if node.size > MOST_ENTRIES or node.size * node.dtype.itemsize > MOST_BYTES:
        raise ValueError(f"{name} is past the limit of {MOST_ENTRIES:,} entries or 1 GiB")
    return np.asarray(node[:])


def _node(file: Any, name: str) -> Any:
    import h5py

    node = file
    for part in name.split("/"):
        if not isinstance(node.get(part, getlink=True), h5py.HardLink):
            raise ValueError(f"it lacks '{name}'")
        node = node[part]
    return node


if __name__ == "__main__":
    try:
        sys.stdout.buffer.write(_convert(sys.stdin.buffer.read()))
    except Exception as fault:  # any part of the file may have any type
        sys.exit(str(fault) or type(fault).__name__)
