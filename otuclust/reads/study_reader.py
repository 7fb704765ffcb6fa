# FORWARD
from otuclust.reads.reading import Reading  # noqa: F401
