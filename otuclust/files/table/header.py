# FORWARD
from otuclust.files.table.reader import ROWS_PROBED, looks_like_data  # noqa: F401
