# FORWARD
from otuclust.otu.cover import cover_sequences  # noqa: F401
