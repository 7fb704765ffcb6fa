import numpy as np

from otuclust.communities.report.map import PointAreas
from otuclust.pages.charts import Series, histogram, line_chart
from tests.browser import open_page, page_faults
from tests.communities.regions import read_rows

HOSTILE = "<script>document.title='x'</script><img src=y>"

# Each centre's colour and that of the map under it, found by the browser's own hit testing.
COLOURS_AT = """
const parts = [...document.querySelectorAll("#plan-map .part")];
return [...document.querySelectorAll("#plan-map .centre")].map((centre) => {
  const { e, f } = centre.transform.baseVal[0].matrix;
  const under = parts.filter((part) => part.isPointInFill(new DOMPoint(e, f)));
  return [centre.querySelector("circle"), ...under].map((shape) => shape.getAttribute("fill"));
});"""


def test_reports_in_a_browser(communities, town):
    plan = communities([*town, "--compare", "school_today", "--psi", "0.5"]).folder
    units = f"id,x,y,g\n{HOSTILE},0,0,{HOSTILE}\nb,1,0,{HOSTILE}\nc,5,1,{HOSTILE}\nd,6,1,\n"
    lottery = communities("u.csv -k 2 --group g --psi 1 --mode lottery --sweep", u=units).folder
    split = [row for row in read_rows(plan / "communities.csv") if row["split"] == "yes"]

    with open_page(plan / "report.html") as page:

        def select(selector):
            return page.find_elements("css selector", selector)

        assert page_faults(page) == []
        assert len(select("#plan-map .centre")) == len(select("#centres tbody tr")) == 5
        assert len(select("#plan-map .split")) == len(split) > 0
        assert f"{len(split)} of 15" in select("#split-count")[0].text
        assert "not checked" in select("#contiguity")[0].text
        assert len(select("#today-map .moved")) == len(select("#new-map .moved")) == 1
        assert len(select("#moves tbody tr")) == len(read_rows(plan / "moves.csv")) > 0
        select("[data-show]")[0].click()
        assert select("#plan-map .spotlight")[0].get_attribute("d").startswith("M")
        whole_map = select("#plan-map")[0].get_dom_attribute("viewBox").split()
        select("#zoom-in")[0].click()
        zoomed = select("#plan-map")[0].get_dom_attribute("viewBox").split()
        assert float(zoomed[2]) < 0.51 * float(whole_map[2])
        select("#communities th")[0].click()
        names = [
            cell.get_attribute("textContent") for cell in select("#communities td:first-child")
        ]
        assert names == sorted(names) and len(names) == 15
        page.set_window_size(500, 800)
        assert page_faults(page) == []

        page.get((lottery / "report.html").as_uri())
        assert page_faults(page) == [] and page.title != "x" and not select("img")
        assert select("#communities td")[0].text == HOSTILE
        assert "on average" in select("#lottery")[0].text and len(select("#sweep tbody tr")) == 7
        (first, under_first), (second, under_second) = page.execute_script(COLOURS_AT)
        assert first == under_first != second == under_second


def test_every_unit_has_an_area_even_on_one_spot_or_one_line():
    points = np.array([[100, 100], [100, 100], [200, 100], [300, 100]], float)
    assert set(PointAreas.around(points, 60).outlines(np.arange(4))) == {0, 1, 2, 3}


def test_charts_escape_labels_and_stay_small():
    ranks = np.arange(1, 100_001)
    long = line_chart([Series(HOSTILE, ranks, 1e5 / ranks), Series("", [], [])], HOSTILE, "y")
    charts = [long, histogram([0, 1], [0], HOSTILE, "y")]
    for chart in charts:
        assert "<script" not in chart and "nan" not in chart and len(chart) < 30_000
