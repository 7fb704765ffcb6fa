# FORWARD
from otuclust.core.limits import AtMost, PartitionMatroid  # noqa: F401
from otuclust.core.old_pickles import OldObject as Knapsack  # noqa: F401
from otuclust.core.old_pickles import OldObject as Oracle  # noqa: F401
from otuclust.core.old_pickles import OldObject as Partition  # noqa: F401
