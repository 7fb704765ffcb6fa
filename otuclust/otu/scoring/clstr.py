# FORWARD
from otuclust.otu.other_formats import read_clstr  # noqa: F401
