# FORWARD
from otuclust.taxonomy.lineages import (  # noqa: F401  # noqa: F401
    Level,
    Reference,
    Taxon,
    padded_labels,
    species_numbers,
    species_of,
)
