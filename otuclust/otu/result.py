# FORWARD
from otuclust.otu.clustering import Clustering  # noqa: F401
from otuclust.otu.links import Links  # noqa: F401
