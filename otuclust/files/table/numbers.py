# FORWARD
from otuclust.files.table.cells import NumberStyle as Style  # noqa: F401
from otuclust.files.table.cells import is_number, mark_of_file, read_numbers  # noqa: F401
