"""BIOM tables. Versions 1.0 (JSON) and 2.x (HDF5) are read, and 1.0 is written.

Lineages and confidences in the rows' metadata are kept, so that they can name the OTUs.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.errors import InputError
from otuclust.files import qza
from otuclust.files.streams import MEBIBYTE, Stream, head_text, open_input
from otuclust.files.table.cells import key_of
from otuclust.reads.biom_hdf5 import read_hdf5
from otuclust.reads.count_tables import CountTable, checked_counts
from otuclust.version import __version__
from otuclust.wording import printable

LARGEST_TABLE = 4096 * MEBIBYTE  # unpacked

_HDF5 = b"\x89HDF\r\n\x1a\n"
_CELLS_AT_ONCE = 1 << 16  # in writing. It affects only the memory
# The keys of metadata that are kept, each with its standard name.
_METADATA = dict.fromkeys(("taxonomy", "taxon", "consensuslineage", "lineage"), "taxonomy")
_METADATA["confidence"] = "confidence"
_TRIPLE = rb"\s*+\[\s*+\d++\s*+,\s*+\d++\s*+,\s*+\d++(?:\.\d++)?+\s*+\]\s*+"
_TRIPLES = re.compile(rb'"data"\s*:\s*(\[(?:%b,)*+%b\])' % (_TRIPLE, _TRIPLE))

# IDs, samples, cells, and the rows' metadata by its key.
_BiomParts = tuple[list[str], list[str], tuple[Any, Any, Any], dict[str, list[Any]]]


def is_biom(stream: Stream) -> bool:
    return stream.head.startswith(_HDF5) or head_text(stream).startswith("{")


def read_biom_file(path: Path) -> CountTable:
    with open_input(path) as stream:
        return read_biom(stream)


def read_biom_artifact(artifact: qza.Artifact) -> CountTable:
    """Read the table in a QIIME 2 artifact."""
    if not artifact.type.startswith("FeatureTable[Frequency]"):
        raise InputError(
            f"{artifact.path}: this artifact is of type {artifact.type}; "
            "a table of counts is a FeatureTable[Frequency]"
        )
    with qza.open_member(artifact.path, artifact.member("feature-table.biom")) as stream:
        return read_biom(stream)


def read_biom(stream: Stream) -> CountTable:
    """Read either version from an open file."""
    hdf5 = stream.head.startswith(_HDF5)
    if hdf5 and not find_spec("h5py"):
        raise InputError(f"{stream.label}: HDF5 needs h5py, which otuclust's extra 'biom' installs")
    data = stream.read_whole(LARGEST_TABLE)
    try:
        ids, samples, cells, metadata = read_hdf5(data) if hdf5 else _from_json(data)
        described = _metadata_as_text(metadata, len(ids))
    except MemoryError:
        raise
    except KeyError as error:
        raise InputError(f"{stream.label}: not a valid BIOM table: it lacks {error}") from error
    except Exception as error:  # any part of the file may have any type
        raise InputError(f"{stream.label}: not a valid BIOM table: {error}") from error
    return replace(checked_counts(stream.label, ids, samples, cells), described=described)


def write_biom(
    path: Path,
    ids: Sequence[str],
    samples: Sequence[str],
    cells: tuple[Ints, Ints, Ints],
    taxonomy: Sequence[Sequence[str]] | None = None,
) -> None:
    """Write (row, sample, reads) cells as BIOM 1.0, with a lineage for each row if given."""
    metadata = [{"taxonomy": list(taxonomy[at])} if taxonomy else None for at in range(len(ids))]
    head = {
        "id": None,
        "format": "Biological Observation Matrix 1.0.0",
        "format_url": "http://biom-format.org",
        "type": "OTU table",
        "generated_by": f"otuclust {__version__}",
        "date": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S"),
        "matrix_type": "sparse",
        "matrix_element_type": "int",
        "shape": [len(ids), len(samples)],
        "rows": [
            {"id": name, "metadata": about} for name, about in zip(ids, metadata, strict=True)
        ],
        "columns": [{"id": name, "metadata": None} for name in samples],
    }
    entries = np.column_stack(cells)
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(json.dumps(head).removesuffix("}") + ', "data": [')
        for start in range(0, len(entries), _CELLS_AT_ONCE):
            some = entries[start : start + _CELLS_AT_ONCE].tolist()
            file.write("," * (start > 0) + json.dumps(some, separators=(",", ":"))[1:-1])
        file.write("]}\n")


def _from_json(data: bytes) -> _BiomParts:
    table, triples = _parse_json(data)
    ids, samples = ([str(entry["id"]) for entry in table[axis]] for axis in ("rows", "columns"))
    "".join(ids + samples).encode()  # refuses half a surrogate pair, which JSON can spell
    if table["shape"] != [len(ids), len(samples)]:
        raise ValueError("its shape does not match its rows and columns")
    if table["matrix_type"] not in ("sparse", "dense"):
        raise ValueError("its matrix_type is neither sparse nor dense")
    about = [entry.get("metadata") for entry in table["rows"]]
    about = [entry if isinstance(entry, dict) else {} for entry in about]
    keys = dict.fromkeys(key for entry in about for key in entry if key_of(key) in _METADATA)
    metadata = {key: [entry.get(key) for entry in about] for key in keys}
    if triples is not None:
        return ids, samples, (triples[:, 0], triples[:, 1], triples[:, 2]), metadata
    sparse = table["matrix_type"] == "sparse"
    width = 3 if sparse else len(samples)
    if any(len(row) != width for row in table["data"]):
        raise ValueError(f"a row of its data does not have {width} values")
    values = np.array(table["data"], float).reshape(len(table["data"]), width)
    if sparse:
        return ids, samples, (values[:, 0], values[:, 1], values[:, 2]), metadata
    if len(values) != len(ids):
        raise ValueError("its shape does not match its data")
    rows, columns = np.nonzero(values)
    return ids, samples, (rows, columns, values[rows, columns]), metadata


def _parse_json(data: bytes) -> tuple[dict[str, Any], Floats | None]:
    """Return the JSON and, if its data are plain triples, those as an array instead of lists."""
    found = _TRIPLES.search(data)
    if found and found.end() - found.start() > MEBIBYTE:
        table = json.loads(data[: found.start(1)] + b'"\\u0000"' + data[found.end(1) :])
        if table.get("data") == "\0" and table["matrix_type"] == "sparse":
            numbers = found[1].translate(bytes.maketrans(b"[],", b"   "))
            return table, np.fromstring(numbers, sep=" ").reshape(-1, 3)
    return json.loads(data), None


def _metadata_as_text(metadata: dict[str, list[Any]], rows: int) -> dict[str, list[str]]:
    def text(value: Any) -> str:
        if isinstance(value, list):
            return "; ".join(map(text, value))
        return "" if value is None else printable(str(value))

    found = {_METADATA.get(key_of(key)): values for key, values in metadata.items()}
    return {
        key: [*map(text, values)] for key, values in found.items() if key and len(values) == rows
    }
