# FORWARD
from otuclust.core.pair_sets import SoftSets  # noqa: F401
