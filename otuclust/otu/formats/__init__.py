# FORWARD
from otuclust.otu import writers as result_folder  # noqa: F401
