# FORWARD
from otuclust.taxonomy.files import read_labels  # noqa: F401
