# FORWARD
from otuclust.otu.evaluate import read_members  # noqa: F401
