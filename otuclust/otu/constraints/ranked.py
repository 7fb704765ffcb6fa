# FORWARD
from otuclust.otu.links import RankedLinks as Ranked  # noqa: F401
