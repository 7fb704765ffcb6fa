# FORWARD
from otuclust.core.given_radius import Reach, greedy_cover  # noqa: F401
