"""FASTA and FASTQ files, and their quality scores.

`read_records` and `write_fasta` serve small files. A study's reads go in two steps: `cut_blocks`
cuts a stream into blocks of whole records, and `parse_block` parses one. A block carries all that
is needed to parse it, so another thread or machine can do that. Parsing works on whole blocks with
`bytes` methods, because a Python step for each read would take most of a run's time.
"""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from otuclust.arrays import Floats, Ints, starts_of
from otuclust.errors import InputError
from otuclust.files.streams import (
    MEBIBYTE,
    DamagedStreamError,
    Stream,
    decode,
    open_input,
    text_chunks,
)

LONGEST_RECORD = 16 * MEBIBYTE  # header, sequence, gaps and qualities together

BASES = b"ACGTRYSWKMBDHVN"
# For kernels, by letter: A, C, G and T as 0 to 3, and the IUPAC codes with a bit for each of those.
NOT_A_BASE = 4
BASE_CODES = np.full(256, NOT_A_BASE, np.uint8)
BASE_CODES[list(b"ACGT")] = range(4)
IUPAC_MASKS = np.zeros(256, np.uint8)
IUPAC_MASKS[list(b"ACMGRSVTWYHKDBN")] = range(1, 16)

_TO_UPPER_DNA = bytes.maketrans(BASES.lower() + b"Uu", BASES + b"TT")
_GAPS_AND_SPACES = b"-. \t"
_AMINO_ACIDS_ONLY = b"EFILPQZ*"
_LINE = re.compile(rb"\s*+([^\n]++)\n")
# A wrapped line of qualities can start with '@' too, but bases and a '+' line do not follow it.
_RECORD_START = re.compile(rb"\s*+@([^\n]*+)\n\s*+[A-Za-z]*+\s*+\+\1?[ \t]*\n")

_QUALITY_LETTERS = bytes(range(33, 127))
_FROM_64 = bytes(max(letter - 31, 33) for letter in range(256))
_LOWEST_64 = ord(";")  # Solexa's scores start at -5
_BYTES_TO_JUDGE_ENCODING = 1 << 18
_ERROR_CHANCE = 10.0 ** (-(np.arange(256) - 33) / 10)  # by Phred+33 letter


@dataclass(frozen=True)
class Block:
    """The text of some whole records. FASTQ has exactly four lines to a record."""

    label: str  # how messages name the file
    first: int  # the number in its file of the first record, from 1
    data: bytes
    count: int
    phred64: bool = False


@dataclass(frozen=True)
class Records:
    """A parsed block."""

    label: str
    first: int
    headers: list[bytes]  # without `>` or `@`
    sequences: list[bytes]  # upper-case IUPAC DNA, perhaps empty
    qualities: list[bytes] | None
    degapped: bool  # gaps of an alignment were removed
    step: int = 1  # between the records' numbers: 2 for one half of interleaved mates

    def error(self, index: int, cause: str) -> InputError:
        """Return an error that names the file and one of these records."""
        return _record_error(self.label, self.first + index * self.step, self.headers[index], cause)


def read_records(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield the whole header and the cleaned sequence of each record."""
    with open_input(path) as stream:
        for block in cut_blocks(stream):
            records = parse_block(block)
            yield from zip(map(decode, records.headers), records.sequences, strict=True)


def write_fasta(path: Path, records: Iterable[tuple[str, bytes]]) -> None:
    """Write (header, sequence) records, with one line for each sequence."""
    with path.open("wb") as handle:
        handle.writelines(b">%s\n%s\n" % (name.encode(), sequence) for name, sequence in records)


def cut_blocks(stream: Stream, size: int = 2 * MEBIBYTE) -> Iterator[Block]:
    """Yield a stream's records in blocks of about `size` bytes."""
    label, number, mark, rest = stream.label, 1, b"", b""
    try:
        for chunk in chain(text_chunks(stream, size), [b""]):
            last = stream.exhausted
            text = (rest + chunk + b"\n" * last).lstrip()
            if not text:
                continue
            mark = mark or text[:1]
            if mark == b">":
                data, count, rest = _cut_fasta(text, last)
            elif mark == b"@":
                data, count, rest = _cut_fastq(text, last, label, number)
            else:
                raise InputError(
                    f"{label}, record 1: not a FASTA or FASTQ file; "
                    f"it starts with {_excerpt(text)}, not with '>' or '@'"
                )
            if count:
                yield Block(label, number, data, count)
            number += count
            if len(rest) > LONGEST_RECORD:
                cause = f"it is longer than the limit of {LONGEST_RECORD // MEBIBYTE} MiB"
                raise _record_error(label, number, rest[1:100], cause)
    except DamagedStreamError as error:
        raise InputError(f"{label}, record {number} or later: {error.cause}") from error


def parse_block(block: Block) -> Records:
    """Return the records of a block, with their sequences as upper-case DNA."""
    qualities = None
    if not block.count:
        return Records(block.label, block.first, [], [], None, False)
    if block.data.startswith(b"@"):
        ends = np.flatnonzero(np.frombuffer(block.data, np.uint8) == ord("\n"))
        headers = slices_of(block.data, np.append(1, ends[3::4] + 2), ends[0::4])
        sequences = slices_of(block.data, ends[0::4] + 1, ends[1::4])
        qualities = slices_of(block.data, ends[2::4] + 1, ends[3::4])
    else:
        headers, sequences = _split_fasta(block.data)
    text = b"\n".join(sequences)
    odd = text.translate(None, BASES + b"\n")
    if odd:
        # Removing gaps would part bases from their qualities, so FASTQ must have none.
        ignored = _GAPS_AND_SPACES if qualities is None else b""
        sequences = text.translate(_TO_UPPER_DNA, ignored).split(b"\n")
        if odd.translate(_TO_UPPER_DNA, ignored).translate(None, BASES):
            raise _alphabet_error(block, headers, sequences)
    degapped = b"-" in odd or b"." in odd
    return Records(block.label, block.first, headers, sequences, qualities, degapped)


def split_block(block: Block, count: int) -> tuple[Block, Block]:
    """Return the first `count` records, and the rest."""
    # The rest is usually the smaller part, so the search starts at the end.
    end, data = len(block.data), block.data
    mark, times = (b"\n", 4) if data.startswith(b"@") else (b"\n>", 1)
    if 0 < count < block.count:
        end = len(data.rsplit(mark, (block.count - count) * times + (times > 1))[0]) + 1
    elif count == 0:
        end = 0
    rest = replace(block, first=block.first + count, data=data[end:], count=block.count - count)
    return replace(block, data=data[:end], count=count), rest


def join_blocks(first: Block, second: Block) -> Block:
    return replace(first, data=first.data + second.data, count=first.count + second.count)


def first_headers(block: Block, count: int = 20) -> list[bytes]:
    if block.data.startswith(b"@"):
        return [line[1:] for line in block.data.split(b"\n", 4 * count)[:-1:4]]
    return [record.partition(b"\n")[0] for record in block.data[1:].split(b"\n>", count)[:count]]


def is_phred64(block: Block) -> bool:
    """Whether a block has the Phred+64 qualities of Illumina's pipelines before version 1.8.

    Read as Phred+33, they would all be 26 or more, and the best would be from 52 to 77. No real run
    looks like that.
    """
    if not block.data.startswith(b"@"):
        return False
    letters = np.frombuffer(
        b"".join(block.data[:_BYTES_TO_JUDGE_ENCODING].split(b"\n")[3::4]), np.uint8
    )
    return bool(len(letters) and letters.min() >= _LOWEST_64 and 84 < letters.max() <= 110)


def in_phred33(records: Records, phred64: bool) -> Records:
    """Check the quality letters, and convert them if they are Phred+64."""
    if not records.qualities:
        return records
    allowed = _QUALITY_LETTERS[_LOWEST_64 - 33 :] if phred64 else _QUALITY_LETTERS
    letters = np.frombuffer(b"".join(records.qualities), np.uint8)
    if len(letters) and not allowed[0] <= letters.min() <= letters.max() <= allowed[-1]:
        odd = [bool(quality.translate(None, allowed)) for quality in records.qualities]
        cause = f"a quality letter is not between '{chr(allowed[0])}' and '~'"
        if phred64:
            cause += ", though the file began as Phred+64"
        raise records.error(odd.index(True), cause)
    if phred64:
        return replace(records, qualities=[text.translate(_FROM_64) for text in records.qualities])
    return records


def expected_errors(qualities: list[bytes]) -> Floats:
    """Return for each read the sum of the probabilities that its bases are wrong."""
    letters, starts = joined(qualities)
    has_bases = np.diff(starts) > 0
    errors = np.zeros(len(qualities))
    errors[has_bases] = np.add.reduceat(_ERROR_CHANCE[letters], starts[:-1][has_bases])
    return errors


def joined(texts: Sequence[bytes]) -> tuple[Ints, Ints]:
    """Return all letters in one array, and where each text starts and the last one ends."""
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    return np.frombuffer(b"".join(texts), np.uint8), starts_of(lengths)


def slices_of(text: bytes, starts: Ints, ends: Ints) -> list[bytes]:
    """Cut a text up. For lines as long as reads, this holds the GIL less long than `split`."""
    return [text[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=False)]


def _cut_fasta(text: bytes, last: bool) -> tuple[bytes, int, bytes]:
    """Return the whole records, their number, and the rest."""
    if codecs.BOM_UTF8[:1] in text:  # files joined with `cat` keep their marks
        text = text.replace(b"\n" + codecs.BOM_UTF8, b"\n")
    end = len(text) if last else text.rfind(b"\n>") + 1
    letters = np.frombuffer(text, np.uint8, end)
    marks = np.flatnonzero(letters[1:] == ord(">"))
    count = int(np.count_nonzero(letters[marks] == ord("\n"))) + (end > 0)
    return text[:end], count, text[end:]


def _cut_fastq(text: bytes, last: bool, label: str, number: int) -> tuple[bytes, int, bytes]:
    """Return the whole records, their number, and the rest. Regular FASTQ is not rewritten."""
    letters = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    ends = ends[: len(ends) // 4 * 4]
    starts = np.append(0, ends + 1)
    starts, end = starts[:-1], int(starts[-1])
    lengths = ends - starts
    regular = (
        (letters[starts[0::4]] == ord("@")).all()
        and (letters[starts[2::4]] == ord("+")).all()
        and (lengths[1::4] == lengths[3::4]).all()
        and (letters[ends[1::4] - 1] != ord(" ")).all()
        and not (last and text[end:].strip())
    )
    if regular:
        return text[:end], len(ends) // 4, text[end:]
    return _unwrap_fastq(text, last, label, number)


def _unwrap_fastq(text: bytes, last: bool, label: str, number: int) -> tuple[bytes, int, bytes]:
    """Rewrite wrapped or spaced FASTQ with four lines to a record, or find its fault."""
    records: list[bytes] = []
    start = 0
    while line := _LINE.match(text, start):
        header = line[1].removeprefix(codecs.BOM_UTF8).strip()
        place = label, number + len(records), header.removeprefix(b"@")
        if not header.startswith(b"@"):
            raise _record_error(*place, "a FASTQ record must start with '@'")
        plus = _LINE.match(text, mark) if (mark := text.find(b"\n+", line.end() - 1)) > 0 else None
        if not plus and last:
            raise _record_error(*place, "the file ends before this record's qualities")
        if not plus:
            break
        sequence = text[line.end() : plus.start()].translate(None, b"\n \t")
        if b"@" in sequence:
            raise _record_error(*place, "the '+' line and the qualities are missing")
        quality, end = _wrapped_qualities(text, plus.end(), len(sequence))
        if not last and not _LINE.match(text, end):  # the record may go on in the next chunk
            break
        if len(quality) != len(sequence):
            cause = f"it has {len(sequence)} bases but {len(quality)} quality values"
            raise _record_error(*place, cause)
        records.append(b"%s\n%s\n+\n%s\n" % (header, sequence, quality))
        start = end
    return b"".join(records), len(records), text[start:]


def _wrapped_qualities(text: bytes, start: int, bases: int) -> tuple[bytearray, int]:
    """Return a record's qualities, and where they end."""
    quality = bytearray()
    while len(quality) < bases and (line := _LINE.match(text, start)):
        if quality and _RECORD_START.match(text, start):
            break
        quality += line[1].strip()
        start = line.end()
    return quality, start


def _split_fasta(data: bytes) -> tuple[list[bytes], list[bytes]]:
    headers, sequences = [], []
    for record in data[1:].split(b"\n>"):
        header, _, lines = record.partition(b"\n")
        headers.append(header)
        sequences.append(lines.replace(b"\n", b""))
    return headers, sequences


def _alphabet_error(block: Block, headers: list[bytes], sequences: list[bytes]) -> InputError:
    index, odd = next(
        (index, odd) for index, text in enumerate(sequences) if (odd := text.translate(None, BASES))
    )
    cause = f"{_excerpt(odd[:1])} at position {sequences[index].index(odd[:1]) + 1} is not a base"
    if odd.replace(b"*", b"").isalpha() and set(odd.upper()) & set(_AMINO_ACIDS_ONLY):
        cause += "; this looks like protein, and otuclust clusters DNA and RNA"
    elif b">" in odd:
        cause += "; were files joined without a line break between them?"
    return _record_error(block.label, block.first + index, headers[index], cause)


def _record_error(label: str, number: int, header: bytes, cause: str) -> InputError:
    return InputError(f"{label}, record {number} ({_excerpt(header)}): {cause}")


def _excerpt(text: bytes) -> str:
    line = text[:61].partition(b"\n")[0]
    return repr(decode(line[:60]) + "..." * (len(line) > 60))
