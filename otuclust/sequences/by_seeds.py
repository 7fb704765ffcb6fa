# FORWARD
import sys

from otuclust.sequences import seed_filter

sys.modules[__name__] = seed_filter  # tests/runtime/test_dask.py replaces its `screen`
