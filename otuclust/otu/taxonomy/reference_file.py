# FORWARD
from otuclust.taxonomy.files import read_reference  # noqa: F401
