# FORWARD
from otuclust.taxonomy.composition import composition_charts  # noqa: F401
