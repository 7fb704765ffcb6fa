# FORWARD
from otuclust.core.lp.exact import solve_with_communities  # noqa: F401
