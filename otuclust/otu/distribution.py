"""distribution.npz: each sequence's probabilities of joining each OTU, and its reads by sample.

That is all that `otuclust sample` needs to draw more tables. The file is a ZIP of a JSON manifest
and plain NumPy arrays. It holds no pickle, and everything in it is checked when it is read.
"""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from otuclust.arrays import Ints
from otuclust.core.rows import Rows
from otuclust.errors import InputError

DISTRIBUTION_FILE = "distribution.npz"
MOST_BYTES = 8 << 30

_FORMAT = "otuclust distribution"
# Version 2 adds "otu_ids". Numbered OTUs need none, and are stored as version 1.
_FORMAT_VERSION = 2
_MANIFEST = "manifest.json"
_TYPES = {
    "starts": "<i8",
    "otus": "<i4",
    "probabilities": "<f8",
    "cell_sequence": "<i4",
    "cell_sample": "<i4",
    "cell_reads": "<i8",
}
# What zipfile, zlib, json and NumPy's header parser raise on mangled bytes.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class OtuDistribution:
    """All that a new draw needs. It has no sequences, so nothing is aligned again."""

    probabilities: Rows  # sequences × OTUs
    otu_ids: list[str]
    samples: list[str]
    # The non-zero cells of the sequence × sample table.
    cell_sequence: Ints
    cell_sample: Ints
    cell_reads: Ints

    @property
    def otu_count(self) -> int:
        return len(self.otu_ids)


def numbered_ids(count: int) -> list[str]:
    return [f"OTU_{number}" for number in range(1, count + 1)]


def write_distribution(path: Path, distribution: OtuDistribution) -> None:
    is_numbered = distribution.otu_ids == numbered_ids(distribution.otu_count)
    manifest = {
        "format": _FORMAT,
        "format_version": 1 if is_numbered else _FORMAT_VERSION,
        "otus": distribution.otu_count,
        "samples": distribution.samples,
    }
    if not is_numbered:
        manifest["otu_ids"] = distribution.otu_ids
    rows = distribution.probabilities
    arrays = (
        *(rows.starts, rows.columns, rows.values),
        *(distribution.cell_sequence, distribution.cell_sample, distribution.cell_reads),
    )
    with zipfile.ZipFile(path, "w") as archive:
        _store(archive, _MANIFEST, json.dumps(manifest).encode())
        for (name, dtype), array in zip(_TYPES.items(), arrays, strict=True):
            content = io.BytesIO()
            np.save(content, np.asarray(array, dtype), allow_pickle=False)
            _store(archive, f"{name}.npy", content.getvalue())


def read_distribution(path: Path) -> OtuDistribution:
    if not path.is_file():
        raise InputError(f"{path}: no such file; give the output folder of `otuclust cluster`")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{path}: unpacks to more than the limit of {MOST_BYTES >> 30} GB")
            manifest = _read_manifest(archive, path)
            arrays = {name: _read_array(archive, name) for name in _TYPES}
        return _checked_distribution(manifest, arrays)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path}: the file is damaged ({error}). Restore it, or run `otuclust cluster` again"
        ) from error


def _store(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    # A bare ZipInfo has a fixed date, so equal results give equal files.
    member = zipfile.ZipInfo(name)
    member.external_attr = 0o644 << 16
    archive.writestr(member, content, zipfile.ZIP_DEFLATED, compresslevel=1)


def _read_manifest(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    manifest = json.loads(archive.read(_MANIFEST))
    if not isinstance(manifest, dict) or manifest.get("format") != _FORMAT:
        raise InputError(f"{path}: not a distribution written by `otuclust cluster`")
    if manifest.get("format_version") not in (1, _FORMAT_VERSION):
        raise InputError(
            f"{path}: has format version {manifest.get('format_version')!r}, and this otuclust "
            f"reads up to version {_FORMAT_VERSION}. Use the otuclust that wrote it, or a later one"
        )
    return manifest


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Read the bytes that are there; `np.load` would allocate whatever the header claims."""
    content = archive.read(f"{name}.npy")
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    _require(dtype == _TYPES[name], f"{name} has the wrong type")
    array = np.frombuffer(content, dtype, offset=stream.tell())
    _require(array.shape == shape, f"{name} has the wrong length")
    return array if dtype.kind == "f" else array.astype(np.int64)


def _checked_distribution(
    manifest: dict[str, Any], arrays: dict[str, np.ndarray]
) -> OtuDistribution:
    starts, otus, values, cell_sequence, cell_sample, cell_reads = arrays.values()
    samples, otu_count = manifest.get("samples"), manifest.get("otus")
    if not isinstance(samples, list) or not all(isinstance(name, str) for name in samples):
        raise ValueError("the sample names are missing")
    if not isinstance(otu_count, int) or not 0 <= otu_count < len(starts):
        raise ValueError("the number of OTUs is wrong")
    ids = numbered_ids(otu_count) if manifest["format_version"] == 1 else manifest["otu_ids"]
    named = isinstance(ids, list) and all(isinstance(name, str) and name.isalnum() for name in ids)
    _require(manifest["format_version"] == 1 or named, "the OTUs' names are wrong")
    _require(len(ids) == otu_count, "the number of OTUs is wrong")
    rows = Rows(starts, otus, values)
    _require(starts[0] == 0 and starts[-1] == len(otus) == len(values), "the rows are cut short")
    _require(_within(starts, len(otus) + 1) and (rows.sizes > 0).all(), "a sequence has no OTU")
    _require(_within(otus, otu_count), "an OTU is unknown")
    _require((np.diff(rows.rows * otu_count + otus) > 0).all(), "a row's OTUs are out of order")
    totals = np.bincount(rows.rows, values, len(rows))
    _require((values > 0).all() and np.allclose(totals, 1), "probabilities do not sum to 1")
    _require(len(cell_sequence) == len(cell_sample) == len(cell_reads), "the cells are cut short")
    _require(_within(cell_sequence, len(rows)), "a cell's sequence is unknown")
    _require(_within(cell_sample, len(samples)), "a cell's sample is unknown")
    _require((cell_reads > 0).all(), "a cell has no reads")
    return OtuDistribution(rows, ids, samples, cell_sequence, cell_sample, cell_reads)


def _within(indices: np.ndarray, count: int) -> bool:
    return bool(((indices >= 0) & (indices < count)).all())


def _require(holds: bool | np.bool_, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
