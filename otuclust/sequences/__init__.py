"""Comparing DNA sequences: their identity, and the search for all pairs above a threshold.

    identity.py     what identity is, and parasail's check of a run
    search.py       `Search`, the way in for many sequences. It filters pairs, then aligns the rest
    seed_filter.py  the filter for high thresholds, with its seeds in seeds.py
    edit_filter.py  the filter for low thresholds
    align.py        the built-in aligner for many pairs, with banded.py for a single one
    packed.py       how the kernels hold sequences

docs/amplicons/search.md describes the methods for users.
"""
