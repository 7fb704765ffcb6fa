# FORWARD
from otuclust.files.table.places import (  # noqa: F401
    COORDINATE_NAMES,
    MAX_MAGNITUDE,
    Axes,
    find_axes,
    find_degrees,
    read_axes,
)
