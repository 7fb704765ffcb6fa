# FORWARD
from otuclust.core.rounding import kleinberg_tardos, separation, strict_bound, total_variation  # noqa: F401
