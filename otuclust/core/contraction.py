# FORWARD
from otuclust.core.components import Contraction, roots_of  # noqa: F401
