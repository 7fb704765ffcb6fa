# FORWARD
from otuclust.core.pair_sets import CommunitySets  # noqa: F401
