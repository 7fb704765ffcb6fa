"""Opening an input, whether it is a file, a pipe or standard input.

`open_input` gives a `Stream` of its bytes, decompressed according to its content and not its name.
A pipe can be read only once, so a stream keeps its first bytes in `head`, and readers tell the
format from those. `text_chunks` and `text_lines` then hide byte-order marks and line endings.
"""

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from otuclust.errors import InputError

STANDARD_INPUT = Path("-")
MEBIBYTE = 1 << 20

_COMPRESSIONS = {
    b"\x1f\x8b": ("gz", "gzip"),
    b"BZh": ("bz2", "bzip2"),
    b"\xfd7zXZ\x00": ("xz", "xz"),
    b"\x28\xb5\x2f\xfd": ("zst", "zstd"),
    b"\x50\x2a\x4d\x18": ("zst", "zstd"),  # a skippable frame, as pzstd writes first
}
_MOST_LAYERS = 2  # a download can compress a compressed file once more
_HEAD_BYTES = 4096  # enough to tell formats apart
# A decompressor that fails loses the piece that it was making. So smaller pieces place the damage
# more exactly, and larger ones are read faster.
_PIECE_BYTES = 1 << 18


@contextmanager
def open_input(path: Path) -> Iterator["Stream"]:
    """Open a file, a pipe or `-`, and decompress it whatever its name."""
    with ExitStack() as stack:
        try:
            raw = (
                sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
            )
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
        yield stack.enter_context(decompressed(Stream(raw, label_of(path))))


@contextmanager
def decompressed(stream: "Stream") -> Iterator["Stream"]:
    """Yield the stream without its compression, or as it is if it has none."""
    with ExitStack() as stack:
        for _ in range(_MOST_LAYERS):
            for magic, (suffix, packing) in _COMPRESSIONS.items():
                if stream.head.startswith(magic):
                    from xopen import xopen

                    source = io.BufferedReader(stream)
                    unpacked = stack.enter_context(xopen(source, "rb", threads=0, format=suffix))
                    stream = Stream(unpacked, stream.label, packing)
                    break
        yield stream


def label_of(path: Path) -> str:
    return "standard input" if path == STANDARD_INPUT else str(path)


class Stream(io.RawIOBase):
    """Bytes whose beginning can be looked at before they are read, even from a pipe."""

    def __init__(self, source: Any, label: str, packing: str | None = None) -> None:
        self.label = label  # how messages name it
        self._source = source
        self._packing = packing  # the name of its compression, for messages
        self._ended = False
        self._fault: InputError | None = None
        self.head = self._unread = self._take(_HEAD_BYTES)

    @property
    def exhausted(self) -> bool:
        return self._ended and not self._unread

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return self.readall()
        start, self._unread = self._unread[:size], self._unread[size:]
        data = start + self._take(size - len(start))
        if self._fault and size and not data:
            raise self._fault
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def read_whole(self, limit: int) -> bytes:
        """Read to the end. It is an error if that is more than `limit` bytes."""
        whole = io.BytesIO()
        while chunk := self.read(4 * MEBIBYTE):
            if whole.tell() + len(chunk) > limit:
                raise InputError(
                    f"{self.label}: it unpacks to more than the limit of {limit // MEBIBYTE:,} MiB"
                )
            whole.write(chunk)
        return whole.getvalue()

    def _take(self, size: int) -> bytes:
        """Read from the source. An error waits until the bytes before it have been passed on.

        That way the reader can say how far into the file the damage is.
        """
        pieces = []
        while size and not self._ended and not self._fault:
            try:
                pieces.append(self._source.read1(min(size, _PIECE_BYTES)))
                size, self._ended = size - len(pieces[-1]), not pieces[-1]
            except InputError as error:
                self._fault = error
            except Exception as error:  # every decompressor has exceptions of its own
                if not self._packing or isinstance(error, MemoryError):
                    raise
                cause = f"the {self._packing} data is truncated or damaged ({error})"
                self._fault = DamagedStreamError(self.label, cause)
        return b"".join(pieces)


class DamagedStreamError(InputError):
    """Compressed data is damaged. A reader that knows how far it got can add the place."""

    def __init__(self, label: str, cause: str) -> None:
        super().__init__(f"{label}: {cause}")
        self.cause = cause


def text_chunks(stream: Stream, size: int = 2 * MEBIBYTE) -> Iterator[bytes]:
    """Yield the text in pieces, as UTF-8 with plain line feeds and no byte-order mark."""
    wide = stream.head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    decoder = codecs.getincrementaldecoder("utf-16")("replace")
    if stream.head.startswith(codecs.BOM_UTF8):
        stream.read(len(codecs.BOM_UTF8))
    after_return = False  # a CR LF can fall across two pieces
    while chunk := stream.read(size):
        if wide:
            chunk = decoder.decode(chunk).encode()
        start = 1 if after_return and chunk.startswith(b"\n") else 0
        after_return = chunk.endswith(b"\r")
        chunk = chunk[start:]
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield chunk


def text_lines(stream: Stream, longest: int) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, with their numbers. `longest` limits their bytes."""
    number, rest = 0, bytearray()
    for chunk in text_chunks(stream):
        whole, ending, start = chunk.rpartition(b"\n")
        if ending:
            for line in (rest + whole).split(b"\n"):
                number += 1
                if line.strip():
                    yield number, decode(line)
            rest.clear()
        rest += start
        if len(rest) > longest:
            raise InputError(
                f"{stream.label}, line {number + 1}: "
                f"it is longer than the limit of {longest // MEBIBYTE} MiB"
            )
    if rest.strip():
        yield number + 1, decode(rest)


def head_text(stream: Stream) -> str:
    """Return the first few lines, to tell formats apart."""
    wide = stream.head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return stream.head.decode("utf-16" if wide else "utf-8-sig", "replace").lstrip()


def decode(text: bytes | bytearray) -> str:
    """Read UTF-8, or else the code page of Western Windows."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")
