# FORWARD
from otuclust.files.table.pairs import PairSide as End  # noqa: F401
from otuclust.files.table.pairs import find_id_pair, paired_titles, starts_with_titles  # noqa: F401
