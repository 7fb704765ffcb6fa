# FORWARD
from otuclust.core.distances import Space, haversine  # noqa: F401
from otuclust.core.old_pickles import OldObject as _call_for_each  # noqa: F401
from otuclust.core.old_pickles import OldObject as _look_up  # noqa: F401
