# FORWARD
from otuclust.core.lp.ranked import assign_within_radius  # noqa: F401, I001
from otuclust.core.lp.ranked import independent_parts  # noqa: F401
from otuclust.core.lp.ranked import keep_centres_home  # noqa: F401
from otuclust.core.lp.ranked import set_excess  # noqa: F401
