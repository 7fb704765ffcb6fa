"""What the header of a FASTA or FASTQ record says: an ID, a number of reads, a sample, a mate.

These conventions are understood:

    >id;size=12;sample=pond             USEARCH and vsearch
    >pond_17, >pond.17                  QIIME 1 and USEARCH, with --qiime1-headers
    >id_900                             swarm, with --size-suffix
    >id count=12; merged_sample={...};  OBITools 1 to 3. Version 4 writes the same as JSON
    @id/1, @id 1:N:0:ACGT               which mate of a pair this is

`read_annotations` reads counts and samples, and `header_hints` says where headers seem to mean
more than was read from them.
"""

import json
import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from otuclust.arrays import Ints
from otuclust.files.streams import decode
from otuclust.reads.fastx import Records
from otuclust.reads.study import MOST_READS, Cells

# An ID ends at a space, at an annotation such as ";size=7", or at a semicolon with nothing after.
_AFTER_ID = re.compile(rb"[ \t;](?:(?<!;)|\w+=|(?=\s|$)).*")
_INDENT = re.compile(rb"^[ \t]+", re.MULTILINE)
_SIZE = re.compile(rb"(?:^|;)\s*size=([^;\s]*)")
_SAMPLE = re.compile(rb"(?:^|;)\s*(?:sample|barcodelabel)=(?:([^;\t]*);|([^;\s]*))")
_SAMPLE_AND_NUMBER = re.compile(r"(.+)[_.]([0-9]+)")
_ID_AND_SIZE = re.compile(r"(.+)(?:_x?|-)([0-9]+)")  # by swarm, miRDeep and FASTX's collapser

# The mark of a mate, such as /1. After a dot it counts only behind a number, as in SRR123.7.1.
_END_OF_NAME = re.compile(rb"(?i)(?:/|[_:.-](?=[A-Z])|(?<=\d)(\.\d+)\.)(R?[1-4]|[FR])$")
_END_IN_COMMENT = re.compile(rb"\s([1-4]):[NY]:|\s\S*/([1-4])(?:\s|$)")
# Names that a sequencer or an archive gave, which two reads do not share by chance.
_BY_MACHINE = re.compile(rb"[SED]RR\d+\.\d+|\S+:\d+:\d+:\d+\S*|\w+L\dC\d{3}R\d+")

_OBI_SIGNS = (b"count=", b"COUNT=", b"_sample=", b" sample=", b"\tsample=", b'{"', b'{ "')
_OBI_COUNT = re.compile(r"[\s;](?:count|COUNT)=([^;\s]*)")
_OBI_SAMPLE = re.compile(r"\ssample=([^;=]+);")
_OBI_MERGED = re.compile(r"[\s;](?:merged|MERGED)_sample=")
_OBI_ENTRY = re.compile(r"""\s*[ub]?(?:'([^']*)'|"([^"]*)"|([^\s'":,{}]+))\s*:\s*([^\s,}]+)\s*,?""")
_OBI_JSON = re.compile(r'\s(?=\{ ?")')

# What tools put before a running number, as in ASV_17. These are not the names of samples.
_NOT_SAMPLES = re.compile(
    r"(?i)asv|z?otu|uniq?(ue)?|seq(uence)?|read|feature|contig|cluster|\w|[SED]RR\d+"
)
_HASH = re.compile(r"[0-9a-f]{32}|[0-9a-f]{40}")
_HEADERS_TO_JUDGE = 500  # for the hints. More would only take longer


def bare_id(header: str) -> str:
    """Return the ID in a header, without comments and annotations."""
    return ids_of([header.replace("\n", " ").encode(errors="replace")])[0]


def ids_of(headers: list[bytes]) -> list[str]:
    """Return the ID in each header. A header with none gives "unnamed"."""
    text = b"\n".join(headers)
    if text.startswith((b" ", b"\t")) or b"\n " in text or b"\n\t" in text:
        text = _INDENT.sub(b"", text)
    ids = decode(_AFTER_ID.sub(b"", text)).split("\n") if headers else []
    return ids if all(ids) else [name or "unnamed" for name in ids]


def read_annotations(
    records: Records, *, qiime1: bool, size_suffix: bool
) -> tuple[Cells, list[str | None]]:
    """Return the (record, sample, reads) cells of some records, and the names of those samples.

    The name is None for records whose headers name no sample.
    """
    text = b"\n".join(records.headers)
    sizes, samples, names = _semicolon_annotations(records, text)
    if size_suffix:
        found = _parts_of_ids(records, _ID_AND_SIZE, "ID_READS, as --size-suffix expects")
        stated = [_checked_size(records, at, parts[2]) for at, parts in enumerate(found)]
        sizes = np.array(stated, np.int64)
    if qiime1:
        form = "SAMPLE_NUMBER, as --qiime1-headers expects"
        found = _parts_of_ids(records, _SAMPLE_AND_NUMBER, form)
        codes: dict[str | None, int] = {}
        samples = np.array([codes.setdefault(parts[1], len(codes)) for parts in found], np.int64)
        names = list(codes)
    if not size_suffix and _has_obi_annotations(text):
        return _with_obi_annotations(
            records, sizes.tolist(), [names[at] for at in samples.tolist()]
        )
    return (np.arange(len(sizes)), samples, sizes), names


def header_hints(headers: list[bytes], sample: str, style_given: bool) -> list[str]:
    """Return notices about a file's first headers, where they may have been misunderstood.

    `sample` is the file's own sample, and `style_given` is whether an option says how to read them.
    """
    some = headers[:: max(1, len(headers) // _HEADERS_TO_JUDGE)]
    text, ids, found = b"\n".join(some), ids_of(some), []
    counted = re.search(rb'(?i)(size|count)=|"count"', text)
    if not style_given and not re.search(rb'(sample|barcodelabel)(=|")', text):
        if not counted and _seem_to_end_in_sizes(ids):
            found.append(
                f"the headers seem to end in a number of reads (>{ids[0][:60]}), but each record "
                "was counted once. Add --size-suffix to read those numbers"
            )
        elif _seem_to_name_samples(ids, sample):
            found.append(
                "the headers seem to name samples, as QIIME 1's (>SAMPLE_17) and USEARCH's "
                "(>SAMPLE.17) do, but the file was read as one sample. Add --qiime1-headers to "
                "take the samples from them"
            )
        elif len(set(re.findall(rb"\s(?:barcode=|BC:Z:)(\S+)", text))) > 1:
            found.append(
                "the reads have several barcodes, but the file was read as one sample. "
                "For several samples, give a file or a folder for each barcode"
            )
    if re.search(rb"[^;\s][ \t]+size=[0-9]", text):
        found.append("'size=' without a semicolon before it was not read as a number of reads")
    if re.search(rb";sample=[^;\s]+ +[^;\s][^;\n]*$", text, re.MULTILINE):
        found.append(
            "';sample=' was read up to the first space. End a name that has spaces with a semicolon"
        )
    return found


def read_name(header: bytes) -> bytes:
    """Return the part of a header that both mates of a pair share."""
    return _END_OF_NAME.sub(rb"\1", first_word(header))


def mate_number(header: bytes) -> int | None:
    """Return 1 or 2 where the header says which mate this is."""
    found = _END_OF_NAME.search(first_word(header)) or _END_IN_COMMENT.search(header)
    return (1 if found[0].rstrip(b":NY \t")[-1:] in b"1Ff" else 2) if found else None


def are_mates(first: bytes, second: bytes) -> bool:
    """Whether two headers prove that their reads are the first and second mate of one pair.

    An equal name is not enough: scripts that number reads give the same names in every file.
    """
    name, ends = read_name(first), (mate_number(first), mate_number(second))
    by_machine = ends == (None, None) and _BY_MACHINE.fullmatch(name)
    return name == read_name(second) and (ends == (1, 2) or bool(by_machine))


def is_interleaved(headers: list[bytes]) -> bool:
    """Whether mates follow each other in a file, judged by its first few headers."""
    if len(headers) < 2 or not are_mates(*headers[:2]):
        return False
    if headers[2:] and read_name(headers[2]) == read_name(headers[0]):  # x/1, x/2, x/3
        return False
    marked = re.search(rb"/1(\s|$)|\s1:[NY]:", headers[0])
    return bool(marked) or (len(headers) > 3 and all(map(are_mates, headers[::2], headers[1::2])))


def names_agree(one: bytes, other: bytes) -> bool:
    """Whether the first words of two headers could be those of mates."""
    if one == other or (one[:-1] == other[:-1] and one[-2:] in (b"/1", b".1", b"_1", b":1", b"-1")):
        return one == other or other[-1:] in b"234"
    return read_name(one) == read_name(other)


def first_word(header: bytes) -> bytes:
    return (header.split(None, 1) or [b""])[0].partition(b";")[0]


def _semicolon_annotations(records: Records, text: bytes) -> tuple[Ints, Ints, list[str | None]]:
    """Return each record's reads and sample, and the samples' names."""
    count = len(records.headers)
    if b";" not in text:
        return np.ones(count, np.int64), np.zeros(count, np.int64), [None]
    # Few of the texts after the first semicolon differ, so each is parsed once.
    tails = [header.partition(b";")[2] for header in records.headers]
    first: dict[bytes, int] = {}
    same_as = np.fromiter(map(first.setdefault, tails, range(count)), np.int64, count)
    sizes, samples = np.ones(count, np.int64), np.zeros(count, np.int64)
    codes: dict[str | None, int] = {}
    for tail, at in first.items():
        if stated := _SIZE.findall(tail):
            if len(set(stated)) > 1:
                raise records.error(at, "it has two different ';size=' annotations")
            sizes[at] = _checked_size(records, at, decode(stated[0]))
        found = _SAMPLE.search(tail)
        name = decode(found[1] or found[2] or b"").strip() if found else None
        if name == "":
            raise records.error(at, "';sample=' is not followed by a name")
        samples[at] = codes.setdefault(name, len(codes))
    return sizes[same_as], samples[same_as], list(codes)


def _checked_size(records: Records, index: int, text: str, least: int = 1) -> int:
    if not re.fullmatch(r"[0-9]{1,20}", text) or not least <= int(text) <= MOST_READS:
        cause = f"the size '{text[:30]}' is not a whole number from {least} to {MOST_READS:,}"
        raise records.error(index, cause)
    return int(text)


def _parts_of_ids(records: Records, pattern: re.Pattern[str], form: str) -> list[re.Match[str]]:
    """Match every ID to a pattern, or raise an error that names the form it should have."""
    found = []
    for at, name in enumerate(ids_of(records.headers)):
        if not (parts := pattern.fullmatch(name)):
            raise records.error(at, f"the ID is not of the form {form}")
        found.append(parts)
    return found


class _ObiAnnotations(NamedTuple):
    """What an OBITools header says. The numbers are text, as they were written."""

    reads: str | None
    sample: str | None
    merged: list[tuple[str, str]] | None  # (sample, reads)


def _has_obi_annotations(headers: bytes) -> bool:
    return (b"=" in headers or b"{" in headers) and any(sign in headers for sign in _OBI_SIGNS)


def _with_obi_annotations(
    records: Records, sizes: list[int], samples: list[str | None]
) -> tuple[Cells, list[str | None]]:
    """Add what OBITools wrote to the annotations. A record may have reads in several samples."""
    codes: dict[str | None, int] = {}
    cells = []
    for at, (header, size, sample) in enumerate(zip(records.headers, sizes, samples, strict=True)):
        try:
            stated = _obi_annotations(header)
        except ValueError as error:
            raise records.error(at, str(error)) from error
        # A ';size=' was added by a later tool, so it takes the place of OBITools' count.
        is_sized = b"size=" in header and bool(_SIZE.search(header))
        if stated.reads is not None and not is_sized:
            size = _checked_size(records, at, stated.reads)
        parts = [(sample or stated.sample, size)]
        if stated.merged is not None:
            parts = [
                (name, _checked_size(records, at, reads, least=0)) for name, reads in stated.merged
            ]
            total = sum(reads for _, reads in parts)
            if total != size and (is_sized or stated.reads is not None):
                raise records.error(at, f"it has {size:,} reads, but merged_sample has {total:,}")
        for name, reads in parts:
            code = codes.setdefault(name, len(codes))
            cells += [(at, code, reads)] * (reads > 0)
    record, sample_code, counts = np.array(cells, np.int64).reshape(-1, 3).T
    return (record, sample_code, counts), list(codes)


def _obi_annotations(header: bytes) -> _ObiAnnotations:
    """Parse one header, or raise a ValueError that says what is wrong with it."""
    text = decode(header)
    if start := _OBI_JSON.search(text):
        return _obi_annotations_from_json(text, start.end())
    count, sample, merged = (
        _OBI_COUNT.search(text),
        _OBI_SAMPLE.search(text),
        _OBI_MERGED.search(text),
    )
    return _ObiAnnotations(
        count[1] if count else None,
        sample[1].strip() if sample else None,
        _obi_merged_samples(text, merged.end()) if merged else None,
    )


def _obi_annotations_from_json(text: str, start: int) -> _ObiAnnotations:
    try:
        found: dict[str, Any] = json.JSONDecoder().raw_decode(text, start)[0]
    except (ValueError, RecursionError) as error:
        if re.search(r'"(count|sample|merged_sample)"', text):
            raise ValueError("its annotations are not valid JSON") from error
        return _ObiAnnotations(None, None, None)
    count, sample, merged = (found.get(key) for key in ("count", "sample", "merged_sample"))
    if not isinstance(merged, dict | None):
        raise ValueError("merged_sample is not of the form {sample: reads}")
    return _ObiAnnotations(
        None if count is None else str(count),
        None if sample is None else str(sample),
        None if merged is None else [(name, str(reads)) for name, reads in merged.items()],
    )


def _obi_merged_samples(text: str, start: int) -> list[tuple[str, str]]:
    entries, at = [], start + 1
    while entry := _OBI_ENTRY.match(text, at):
        entries.append((entry[1] or entry[2] or entry[3] or "", entry[4]))
        at = entry.end()
    if not (text.startswith("{", start) and text[at:].lstrip().startswith("}")):
        raise ValueError("merged_sample is not of the form {sample: reads}")
    return entries


def _seem_to_end_in_sizes(ids: list[str]) -> bool:
    """Dereplicated files name each sequence differently, and list the most abundant first."""
    matches = [
        parts for name in ids if (parts := _ID_AND_SIZE.fullmatch(name)) and len(parts[2]) < 16
    ]
    if len(matches) < len(ids) or len({parts[1] for parts in matches}) < len(ids):
        return False
    sizes = [int(parts[2]) for parts in matches]
    falling = sizes[0] > sizes[-1] and all(one >= other for one, other in pairwise(sizes))
    long_names = any(parts[1].count("_") > 2 for parts in matches) and len(ids) < 5
    return (falling and not long_names) or all(_HASH.fullmatch(parts[1]) for parts in matches)


def _seem_to_name_samples(ids: list[str], sample: str) -> bool:
    """Whether IDs look like SAMPLE_17, with other samples than the file's own."""
    matches = [_SAMPLE_AND_NUMBER.fullmatch(name) for name in ids]
    prefixes = {parts[1] for parts in matches if parts}
    if not all(matches) or prefixes == {sample}:
        return False
    if any(not re.search(r"_\d+$", name) for name in ids):  # accessions have versions: AB1234.1
        several = {prefix for prefix in prefixes if not re.match(r"[SED]RR\d+\.", prefix)}
        if len(prefixes) == len(ids) or not several:
            return False
    elif any("_" in prefix for prefix in prefixes):  # as in the read names that mothur writes
        return 1 < len(prefixes) <= len(ids) // 10
    return len(prefixes) > 1 or not any(map(_NOT_SAMPLES.fullmatch, prefixes))
