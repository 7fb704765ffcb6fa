# FORWARD
from otuclust.otu.names import Namer, naming_files  # noqa: F401
