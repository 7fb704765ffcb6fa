# FORWARD
from otuclust.files.table.cells import is_failed_formula, is_missing  # noqa: F401
