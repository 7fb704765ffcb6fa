# FORWARD
from otuclust.files.table.pairs import PairFile, read_pairs  # noqa: F401
