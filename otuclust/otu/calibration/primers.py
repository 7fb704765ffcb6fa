# FORWARD
from otuclust.otu.calibrate import cut_region  # noqa: F401
