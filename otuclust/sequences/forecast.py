# FORWARD
from otuclust.sequences.search import fast_search_notice as shortfall  # noqa: F401
from otuclust.sequences.search import slow_search_warning as slowness  # noqa: F401
