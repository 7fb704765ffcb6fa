# FORWARD
from otuclust.otu.curve import Curve, bundled_curve  # noqa: F401
