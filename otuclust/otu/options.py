# FORWARD
from otuclust.otu.settings import MethodSettings as ClusterOptions  # noqa: F401
