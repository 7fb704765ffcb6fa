# FORWARD
from otuclust.reads import biom  # noqa: F401
