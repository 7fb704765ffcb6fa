# FORWARD
from otuclust.taxonomy.settings import NamingSettings  # noqa: F401
