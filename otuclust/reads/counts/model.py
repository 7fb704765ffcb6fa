# FORWARD
from otuclust.reads.count_tables import CountTable as Counts  # noqa: F401
