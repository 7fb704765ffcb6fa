# FORWARD
from otuclust.files.table.places import degrees_in_plane, misplaced_points  # noqa: F401
from otuclust.files.table.places import tables_far_apart as mismatch  # noqa: F401
