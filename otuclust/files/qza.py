"""QIIME 2 artifacts (.qza), read in place without unpacking them to disk.

An artifact is a ZIP archive. UUID/metadata.yaml names its type, and its files are in UUID/data/.
"""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from otuclust.errors import InputError
from otuclust.files.streams import MEBIBYTE, Stream, decode, decompressed

MAGIC = b"PK\x03\x04"  # the first bytes of any ZIP archive
LARGEST_MEMBER = 64 << 30  # in bytes, unpacked; this stops an archive that unpacks without end


@dataclass(frozen=True)
class Artifact:
    path: Path
    type: str  # such as FeatureData[Sequence]
    members: dict[str, str]  # from a name under data/ to its name in the archive

    def member(self, name: str) -> str:
        """Return the name in the archive of a file under data/, for `open_member`."""
        if name not in self.members:
            raise InputError(f"{self.path}: this {self.type} artifact lacks data/{name}")
        return self.members[name]


def inspect_artifact(path: Path) -> Artifact | None:
    """Read an artifact's type and list its files. Return None for a ZIP archive of another kind."""
    with _open_archive(path) as archive:
        names = archive.namelist()
    metadata = next((name for name in names if re.fullmatch(r"[^/]+/metadata\.yaml", name)), None)
    if metadata is None:
        return None
    with open_member(path, metadata) as stream:
        stated = re.search(r"^type: *(.+?)\s*$", decode(stream.read_whole(MEBIBYTE)), re.MULTILINE)
    if not stated:
        raise InputError(f"{path}: the artifact's metadata.yaml names no type")
    data = metadata.replace("/metadata.yaml", "/data/")
    members = {name.removeprefix(data): name for name in names if name.startswith(data)}
    return Artifact(path, stated[1].strip("'\"")[:200], members)


@contextmanager
def open_member(path: Path, member: str) -> Iterator[Stream]:
    label = member_label(path, member)
    with _open_archive(path) as archive, ExitStack() as stack:
        if archive.getinfo(member).file_size > LARGEST_MEMBER:
            limit = LARGEST_MEMBER >> 30
            raise InputError(f"{label}: it unpacks to more than the limit of {limit} GiB")
        try:
            packed = stack.enter_context(archive.open(member))
        except Exception as error:  # a damaged header, a password, an unknown method
            raise InputError(f"{label}: cannot be read from the archive ({error})") from error
        yield stack.enter_context(decompressed(Stream(packed, label, "ZIP")))


def member_label(path: Path, member: str) -> str:
    return f"{path} ({member.partition('/')[2]})"


def _open_archive(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except Exception as error:  # zipfile raises many kinds of error on mangled bytes
        raise InputError(f"{path}: the archive is truncated or damaged ({error})") from error
