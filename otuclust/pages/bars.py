# FORWARD
from otuclust.pages.charts import stacked_bar_chart  # noqa: F401
