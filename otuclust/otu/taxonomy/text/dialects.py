# FORWARD
from otuclust.taxonomy.parsing import header_lineages, table_lineages  # noqa: F401
