# FORWARD
from otuclust.core.swap_search import search_centres  # noqa: F401
