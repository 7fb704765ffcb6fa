# FORWARD
from otuclust.otu.k_centres import choose_k_centres  # noqa: F401
