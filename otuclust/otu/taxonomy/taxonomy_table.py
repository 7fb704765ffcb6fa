# FORWARD
from otuclust.taxonomy.files import read_taxonomy, write_taxonomy  # noqa: F401
