"""Giving names their ranks, by what the whole file shows.

Some files state their ranks (`g__Bacillus`). Others give bare lists, in which a position means
another rank from one database or release to the next. For those:

1. Every distinct taxon whose name shows its rank votes on what its position is.
2. If the votes agree, that *layout* ranks all lineages that do not contradict it.
3. Any other lineage gets only the ranks that its own names show. Its other names stay unranked.

Prokaryotes and eukaryotes vote apart, because one file may lay them out differently.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from otuclust.taxonomy.lineages import RANKS, UNRANKED, Level, Lineage
from otuclust.taxonomy.nomenclature import (
    MINOR_RANK,
    PR2_FILLER,
    RankSign,
    is_epithet,
    is_filler,
    is_organism,
    is_prokaryote,
    organelle_of,
    place_of_genus,
    plain_name,
    rank_signs,
    remembered,
    species_name,
)
from otuclust.wording import counted, some_of

Names = tuple[str, ...]  # from the root down, with fillers and without the species
Ranks = tuple[str, ...]  # one for each of those names


class WrittenLineage(NamedTuple):
    """A lineage as its file has it."""

    names: Names = ()
    organism: str = ""  # whatever stands in the place of the species
    ranks: Ranks | None = None  # if the file states them: RANKS, MINOR_RANK or UNRANKED


def bare_list(names: Sequence[str]) -> WrittenLineage:
    """Part a list with no stated ranks into its taxa and its organism."""
    last = len(names) - 1
    for at in range(1, last):  # a subspecies or strain may follow the species
        if _is_organism(names[at]) and _is_species_of(names[:at], names[at]):
            return WrittenLineage(tuple(names[:at]), names[at])
    follows_genus = last >= len(_USUAL)
    if last > 0 and (_is_organism(names[last]) or (follows_genus and is_epithet(names[last]))):
        return WrittenLineage(tuple(names[:last]), names[last])
    return WrittenLineage(tuple(names))


_is_organism = remembered(is_organism)


def _is_species_of(names: Sequence[str], organism: str) -> bool:
    species = species_name(organism)
    return species is not None and place_of_genus(names, species) is not None


def ranked_lineages(written: Sequence[WrittenLineage]) -> tuple[list[Lineage], list[str]]:
    """Return the lineages of one file, and notices of how their ranks were found."""
    notices: list[str] = []
    distinct = list(dict.fromkeys(written))
    checked = _without_minor_ranks(_without_false_ranks(distinct, notices), notices)
    inferred = _infer_ranks([each for each in checked if each.ranks is None], notices)
    ranked = [
        each._replace(ranks=inferred[each.names]) if each.ranks is None else each
        for each in checked
    ]
    lineage_of = dict(zip(distinct, _lineages(ranked, notices), strict=True))
    return [lineage_of[each] for each in written], notices


# Ranks that the file states

# Stated ranks are set aside if more than this share of the orders and families contradict them. A
# lower share would overrule databases that place some of those elsewhere on purpose, as PR2 does.
_MOST_CONTRADICTED = 0.8


def _without_false_ranks(written: list[WrittenLineage], notices: list[str]) -> list[WrittenLineage]:
    """A classifier that expects seven ranks shifts them all when its reference has eight."""
    stated = {
        (name, rank, sign.rank)
        for names, ranks in {(each.names, each.ranks) for each in written if each.ranks}
        for name, rank, sign in zip(names, ranks, rank_signs(names), strict=True)
        if sign and sign.is_sure and sign.rank in ("order", "family") and rank in RANKS
    }
    false = sorted((name, rank) for name, rank, shown in stated if rank != shown)
    if len(false) < 2 or len(false) <= _MOST_CONTRADICTED * len(stated):
        return written
    notices.append(
        "The ranks that it states do not fit its names, so they were not used. For example, "
        "'{}' is given as the {}.".format(*false[0])
    )
    return [bare_list([*each.names, *filter(None, [each.organism])]) for each in written]


def _without_minor_ranks(written: list[WrittenLineage], notices: list[str]) -> list[WrittenLineage]:
    """Leave out suborders, tribes and the like, which only some lineages have.

    They would move those lineages' genera, and QIIME 2 finds a rank by its position.
    """
    kept = []
    left_out: set[str] = set()
    for each in written:
        if minor := _minor_places(each.names, each.ranks):
            left_out.update(each.names[at] for at in minor)
            others = [at for at in range(len(each.names)) if at not in minor]
            ranks = each.ranks and tuple(each.ranks[at] for at in others)
            each = WrittenLineage(tuple(each.names[at] for at in others), each.organism, ranks)
        kept.append(each)
    if names := sorted(name for name in left_out if not is_filler(name)):
        notices.append(
            "Minor ranks, such as suborders and tribes, were left out, so that every genus stands "
            f"at the same level: {some_of(names)}."
        )
    return kept


@remembered
def _minor_places(names: Names, ranks: Ranks | None) -> list[int]:
    if ranks is None and names and is_prokaryote(names[0]):  # RDP has them in a few phyla
        ranks = tuple(sign.rank if sign else UNRANKED for sign in rank_signs(names))
    return [at for at, rank in enumerate(ranks or ()) if rank == MINOR_RANK]


# Ranks of bare lists

_USUAL = ("domain", "phylum", "class", "order", "family", "genus")
# The share of the votes that a layout needs. Lists of one length have a filler for each missing
# rank, so a majority will do. Other lists may skip ranks. With a lower share for those, more names
# get a rank, and more get a wrong one. benchmarks/taxonomy_ranks.py counts both.
_AGREEMENT_IF_FILLED, _AGREEMENT = 0.75, 0.97
_LEAST_VOTES = 50

Signs = Sequence[RankSign | None]


def _infer_ranks(lists: list[WrittenLineage], notices: list[str]) -> dict[Names, Ranks]:
    if pr2 := _pr2_layout(lists):
        notices.append(
            "Its lineages have PR2's layout. The division is written as the phylum, and the "
            "supergroup and subdivision without a rank."
        )
        return {each.names: pr2[: len(each.names)] for each in lists}

    groups: dict[str, list[WrittenLineage]] = defaultdict(list)
    for each in lists:
        groups[_group_of(each.names)].append(each)
    ranks: dict[Names, Ranks] = {}
    for title, members in sorted(groups.items()):
        ranks |= _ranks_in_group(title, members, notices)
    return ranks


def _group_of(names: Names) -> str:
    """Return the words for the lineages that vote together with this one."""
    sign = rank_signs(names[:1])[0] if names else None
    if not sign or sign.rank not in ("domain", "kingdom"):
        return "Its lineages"
    return f"Its lineages of {'prokaryotes' if is_prokaryote(names[0]) else plain_name(names[0])}"


def _ranks_in_group(
    title: str, lists: list[WrittenLineage], notices: list[str]
) -> dict[Names, Ranks]:
    signs = _signs_with_genera(lists)
    layout = _voted_layout(lists, signs)
    # A lone name, as in NCBI's headers, can be of any rank.
    paths = {names for names in signs if len(names) > 1}
    fitting = {names for names in paths if layout and _fits(signs[names], layout)}
    ranks = _one_rank_a_taxon(
        {
            names: layout[: len(names)] if names in fitting else _own_ranks(names, signs[names])
            for names in signs
        }
    )
    if paths:
        notices.append(_layout_notice(title, layout, sorted(paths - fitting)))
    return ranks


def _signs_with_genera(lists: list[WrittenLineage]) -> dict[Names, Signs]:
    """Return the signs in each distinct list. A species shows which name is its genus."""
    genera = set()
    for each in lists:
        if each.organism and each.names and each.names not in genera:
            species = species_name(each.organism, each.names[-1])
            if species and (place := place_of_genus(each.names, species)) is not None:
                genera.add(each.names[: place + 1])
    return {
        names: [
            RankSign("genus") if names[: at + 1] in genera and _may_be_genus(sign) else sign
            for at, sign in enumerate(rank_signs(names))
        ]
        for names in {each.names for each in lists}
    }


def _may_be_genus(sign: RankSign | None) -> bool:
    """A label such as "Lachnospiraceae gut" looks like a species, but is none."""
    return not (sign and sign.is_sure)


def _voted_layout(lists: list[WrittenLineage], signs: Mapping[Names, Signs]) -> Ranks:
    """Return the rank of each position, or () if the lists have no clear layout in common."""
    voters = {
        names[: at + 1]: sign.rank
        for names in signs
        for at, sign in enumerate(signs[names])
        if sign and sign.rank != MINOR_RANK
    }
    votes: list[Counter[str]] = [Counter() for _ in range(max(map(len, signs)))]
    for taxon, rank in voters.items():
        votes[len(taxon) - 1][rank] += 1
    winners = list(map(_winner, votes))
    are_prokaryotes = all(is_prokaryote(names[0]) for names in signs if names)

    layout = _fill_gaps(_in_order(winners, weights=[cast.total() for cast in votes]), winners)
    layout = _fill_end(layout, are_prokaryotes, any(each.organism for each in lists))
    agreeing = sum(cast[rank] for cast, rank in zip(votes, layout, strict=True))
    is_filled = len({len(each.names) + bool(each.organism) for each in lists if each.names}) == 1
    if agreeing < len(voters) * (_AGREEMENT_IF_FILLED if is_filled else _AGREEMENT):
        return ()
    # A few names may line up by chance, so a layout with gaps needs many votes.
    has_gaps = UNRANKED in layout
    return () if has_gaps and (agreeing < _LEAST_VOTES or not is_filled) else layout


def _winner(votes: Counter[str]) -> str:
    return max(sorted(votes), key=votes.__getitem__, default="")


def _in_order(ranks: Sequence[str], weights: Sequence[float]) -> Ranks:
    """Keep the ranks that agree with each other, the weightiest first. Unrank all others."""
    kept: dict[int, int] = {}
    for at in sorted(range(len(ranks)), key=lambda at: -weights[at]):
        if ranks[at] in RANKS:
            height = RANKS.index(ranks[at])
            if all((at - other) * (height - kept[other]) > 0 for other in kept):
                kept[at] = height
    return tuple(RANKS[kept[at]] if at in kept else UNRANKED for at in range(len(ranks)))


def _fill_gaps(anchors: Ranks, shown: Sequence[str]) -> Ranks:
    """Between two known ranks, name the others if there is exactly one position for each.

    `shown` has what the signs say of each position, or "". None of that may be contradicted.
    """
    ranks = list(anchors)
    for upper, lower in pairwise(at for at, rank in enumerate(anchors) if rank != UNRANKED):
        between, gap = _ranks_below(anchors[upper], above=anchors[lower]), shown[upper + 1 : lower]
        fits = all(said in ("", rank) for said, rank in zip(gap, between, strict=False))
        if len(between) == len(gap) and fits:
            ranks[upper + 1 : lower] = between
    return tuple(ranks)


def _ranks_below(rank: str, above: str = "species") -> Ranks:
    """Most databases have no kingdom below the domain, so only a sign can give that rank."""
    ranks = RANKS[RANKS.index(rank) + 1 : RANKS.index(above)]
    return tuple(rank for rank in ranks if rank != "kingdom")


def _fill_end(layout: Ranks, are_prokaryotes: bool, has_organisms: bool) -> Ranks:
    """Rank the positions below the last known one, where little else could stand there."""
    known = [at for at, rank in enumerate(layout) if rank != UNRANKED]
    if not known:
        return layout
    last, end = layout[known[-1]], known[-1] + 1
    below, vacant = _ranks_below(last), len(layout) - end
    if last == "genus":
        filling: Ranks = ("species",) * has_organisms
    elif last == "domain":  # no name shows anything, so only the usual number of them tells
        filling = below if are_prokaryotes and vacant == len(below) else ()
    else:
        filling = below if vacant <= len(below) and (are_prokaryotes or last == "family") else ()
    return (*layout[:end], *filling, *[UNRANKED] * vacant)[: len(layout)]


def _fits(signs: Signs, layout: Ranks) -> bool:
    """A skipped or added level moves all that follow, so the lowest sign decides."""
    shown = [(sign.rank, rank) for sign, rank in zip(signs, layout, strict=False) if sign]
    return not shown or shown[-1][0] == shown[-1][1] or shown[-1] == (MINOR_RANK, UNRANKED)


def _own_ranks(names: Names, signs: Signs) -> Ranks:
    """Return the ranks that one lineage shows by itself."""
    sure = [sign.rank if sign and sign.is_sure else UNRANKED for sign in signs]
    ranks = _in_order(sure, weights=[1] * len(sure))
    # Without a layout, a name such as "PVC group" may stand anywhere.
    shown = [
        sign.rank if sign else "" if plain_name(name).isalpha() or is_filler(name) else UNRANKED
        for name, sign in zip(names, signs, strict=True)
    ]
    if names and is_prokaryote(names[0]):  # other organisms have too many minor ranks for this
        ranks = _fill_gaps(ranks, shown)
    if ranks[-2:] == ("family", UNRANKED) and shown[-1] in ("", "genus"):
        return (*ranks[:-1], "genus")
    return ranks


def _one_rank_a_taxon(proposed: Mapping[Names, Ranks]) -> dict[Names, Ranks]:
    """A taxon is in many lineages. Give it the rank that most of those with an opinion propose."""
    opinions: dict[Names, Counter[str]] = defaultdict(Counter)
    for names, ranks in proposed.items():
        for depth, rank in enumerate(ranks, 1):
            if rank != UNRANKED:
                opinions[names[:depth]][rank] += 1
    rank_of = {taxon: _winner(cast) for taxon, cast in opinions.items()}
    return {
        names: tuple(rank_of.get(names[: at + 1], UNRANKED) for at in range(len(names)))
        for names in proposed
    }


def _layout_notice(title: str, layout: Ranks, misfits: list[Names]) -> str:
    own_ranks = "A name has a rank only where its ending or its species shows it"
    if not layout:
        return (
            f"{title} do not state their ranks, and the names show no clear order of ranks. "
            f"{own_ranks}. All other names are kept, unranked."
        )
    notice = f"{title} do not state their ranks. They were read as: {', '.join(layout)}."
    if misfits:
        notice += (
            f" That does not fit {counted(len(misfits), 'lineage')}, such as "
            f"'{';'.join(misfits[0])[:200]}'. There, {own_ranks.lower()}."
        )
    return notice


# PR2 puts every lineage on the same levels, whatever the ranks of its names, so they cannot vote.
_PR2_VERSION_4 = ("domain", UNRANKED, "phylum", "class", "order", "family", "genus")
_PR2_VERSION_5 = ("domain", UNRANKED, "phylum", UNRANKED, "class", "order", "family", "genus")


def _pr2_layout(lists: Collection[WrittenLineage]) -> Ranks:
    """Know PR2 by its fillers and its own supergroups. Return () for any other database."""
    paths = {each.names for each in lists}
    supergroups = {plain_name(names[1]) for names in paths if len(names) > 1}
    species_depths = {len(each.names) for each in lists if each.organism}
    depth = max(map(len, paths), default=0)
    if species_depths - {depth}:
        return ()
    if supergroups & {"TSAR", "Obazoa"} and depth <= len(_PR2_VERSION_5):
        return _PR2_VERSION_5
    has_fillers = any(PR2_FILLER.search(name) for names in paths for name in names)
    has_eukaryotes = any(plain_name(names[0]) == "Eukaryota" for names in paths if names)
    if has_fillers and has_eukaryotes and depth == len(_PR2_VERSION_5):
        return _PR2_VERSION_5
    is_like_pr2 = has_fillers or supergroups & {"Hacrobia", "Alveolata", "Rhizaria"}
    return _PR2_VERSION_4 if is_like_pr2 and has_eukaryotes and depth == len(_PR2_VERSION_4) else ()


# From ranked names to lineages

_shared_level = remembered(Level)  # one object for all lineages that have this level


def _lineages(ranked: list[WrittenLineage], notices: list[str]) -> list[Lineage]:
    """Drop the fillers, and end each lineage in its species if it can be trusted."""
    has_genera = any("genus" in (each.ranks or ()) for each in ranked)
    lineages, foreign = [], set()
    for names, organism, ranks in ranked:
        levels = _levels(names, ranks)
        genus = levels[-1].name if levels and levels[-1].rank == "genus" else ""
        species = species_name(organism, genus) if organism else None
        if species and any(organelle_of(level.name) == level.name.title() for level in levels):
            species = None  # that of the organelle's host
        elif species and has_genera and _is_foreign(levels, organism, species):
            foreign.add(species)
            species = None
        lineages.append((*levels, _shared_level("species", species)) if species else levels)
    if foreign:
        notices.append(
            "A species that is not of its lineage's genus was left out, since databases often "
            f"name the host there: {some_of(sorted(foreign))}."
        )
    return lineages


def _is_foreign(levels: Lineage, organism: str, species: str) -> bool:
    # Brackets, as in [Clostridium] scindens, say that a species is known to be of another genus.
    if not levels or re.match(r"\[\w+\]", organism) or is_epithet(organism):
        return False
    return place_of_genus([level.name for level in levels], species) is None


@remembered
def _levels(names: Names, ranks: Ranks) -> Lineage:
    levels: list[Level] = []
    lowest = -1
    for name, rank in zip(names, ranks, strict=True):
        if rank == "species":
            break
        if rank not in RANKS or RANKS.index(rank) <= lowest:
            # A filler stays among unranked levels, as nothing else could hold its place.
            levels.append(_shared_level(UNRANKED, name or "__"))
        elif not is_filler(name):
            levels.append(_shared_level(rank, name))
            lowest = RANKS.index(rank)
    while levels and is_filler(levels[-1].name):
        levels.pop()
    return _without_false_genus(tuple(levels))


def _without_false_genus(levels: Lineage) -> Lineage:
    """SILVA's files for QIIME 2 repeat the lowest name down to the genus: g__Muribaculaceae."""
    if len(levels) < 2 or levels[-1].rank != "genus" or levels[-1].name != levels[-2].name:
        return levels
    names = [level.name for level in levels]
    first = names.index(names[-1])
    sign = rank_signs(names)[first]
    return levels[: first + 1] if (sign and sign.is_sure) or organelle_of(names[-1]) else levels
