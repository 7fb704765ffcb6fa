"""Writing an HTML report: one file, which asks for no other and needs no network.

A report's Jinja template lies in `templates/` of its own package. It extends `page.html` from this
one, which brings the styles and the script that sorts tables and reads out charts.
"""

from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from otuclust.pages.charts import percent
from otuclust.version import __version__


def write_page(path: Path, package: str, template: str, **values: object) -> None:
    """Fill a template of the package. Every value is escaped unless it is `Markup`."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("otuclust.pages")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=_number, percent=percent)
    page = environment.get_template(template).render(version=__version__, **values)
    path.write_text(page, encoding="utf-8")


def _number(value: float, decimals: int = 0) -> str:
    return f"{value:,.{decimals}f}"
