# FORWARD
from otuclust.otu.cover import CentreRules as Terms  # noqa: F401
