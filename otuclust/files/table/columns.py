# FORWARD
from otuclust.files.table.places import RowIds as Ids  # noqa: F401
from otuclust.files.table.places import find_ids, is_id_title  # noqa: F401
