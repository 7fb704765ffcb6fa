"""Taxonomy: lineages, the files that hold them, and names for sequences from a reference.

Nothing here knows of OTUs or of a run. `otu/names.py` connects the two.
"""
