import re
import xml.etree.ElementTree as ET
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pfkit
from pfkit.cli import main, options
from pfkit.core.diagnostics import Diagnostic
from pfkit.core.table import Table
from pfkit.network.model import add_rows
from pfkit.reports import charts, drawing, graph_layout
from pfkit.reports.drawing import branches_of
from pfkit.reports.markup import tag
from pfkit.reports.page import report_page
from pfkit.reports.results import Results

CORPUS = Path(__file__).parents[2] / "corpus"
FIVE_BUS = [CORPUS / "raw/five_bus.raw"]
HORTON = [CORPUS / "gic/horton.raw", CORPUS / "gic/horton.gic"]
IEEE14 = [CORPUS / "har/ieee14.raw", CORPUS / "har/ieee14.har"]
NINE_BUS = [CORPUS / "seq/nine_bus.raw", CORPUS / "seq/nine_bus.seq"]
STUDIES = {
    "solve": ["solve", *FIVE_BUS],
    "unsolved": ["solve", *FIVE_BUS, "--start", "flat", "--max-iterations", 1, "--tolerance", 1e-12],
    "contingency": ["contingency", *FIVE_BUS],
    "transfer": ["transfer", *FIVE_BUS, "--source", 1, "--sink", 3],
    "margin": ["margin", *FIVE_BUS, "--each", "lines"],
    "fault": ["fault", *NINE_BUS, "--kind", "slg", "--bus", "4,5"],
    "distortion": ["harmonics", *IEEE14],
    "scan": ["harmonics", *IEEE14, "--scan", 3, "--orders", "1:20:0.5"],
    "gic": ["gic", *HORTON, "--solve"],
    "opf": ["opf", CORPUS / "matpower/five_bus.m"],
}
DASH = "\N{EN DASH}"


class Page:
    """Read by a strict XML parser, which a stray bracket, quote or ampersand would stop."""

    def __init__(self, source):
        self.source = source
        self.root = ET.fromstring(re.sub(r"(<meta [^>]*)>", r"\1/>", source))
        self.text = " ".join(self.root.find("body").itertext())

    def words(self, path):
        return [" ".join(filter(str.strip, each.itertext())) for each in self.root.iterfind(path)]

    @property
    def verdict(self):
        return next((p.get("class").split()[1], p.text) for p in self.root.iterfind("body/p"))

    @property
    def headlines(self):
        return dict(zip(self.words("body/dl/div/dt"), self.words("body/dl/div/dd"), strict=True))

    def table(self, caption):
        table = next(t for t in self.root.iter("table") if t.findtext("caption").startswith(caption))
        headings = [" ".join(th.itertext()) for th in table.iter("th")]
        rows = ([td.text for td in row] for row in table.find("tbody"))
        return [dict(zip(headings, row, strict=True)) for row in rows]

    def chart(self, caption):
        return next(svg for svg in self.root.iter("svg") if svg.get("aria-label").startswith(caption))


@pytest.fixture
def report(tmp_path, monkeypatch, capsys):
    def report(*words, net=None):
        if net is not None:
            monkeypatch.setattr(options, "read_case", lambda arguments: net)
        main([*map(str, words), "--report", str(tmp_path / "page.html")])
        capsys.readouterr()
        return Page((tmp_path / "page.html").read_text("utf-8"))

    return report


def marks(svg, style):
    """Where each dot or line of a style starts."""
    steps = "".join(path.get("d") for path in svg.iter("path") if path.get("class") == style)
    return np.array(re.findall(r"M(-?[\d.]+) (-?[\d.]+)", steps), float).reshape(-1, 2)


def read_off(svg, style):
    """The heights of the marks, read against the labels of the upright axis as a person would."""
    labels = [(float(t.get("y")) - 4, float(t.text)) for t in svg.iter("text") if t.get("class") == "end"]
    return np.polyval(np.polyfit(*zip(*labels, strict=True), 1), marks(svg, style)[:, 1])


def feeder(buses=2, load_mw=100.0, x_pu=0.3):
    """Lossless lines in a chain, from a swing bus at 1 pu to a load of unity power factor."""
    net, numbers = pfkit.Network(), np.arange(buses) + 1
    add_rows(net.buses, buses, number=numbers, base_kv=110.0, kind=["swing"] + ["load"] * (buses - 1))
    add_rows(net.lines, buses - 1, from_bus=numbers[:-1].copy(), to_bus=numbers[1:].copy(), x_pu=x_pu)
    net.generators.append(bus=1, v_set_pu=1.0)
    net.loads.append(bus=buses, p_mw=load_mw)
    return net


@pytest.mark.parametrize("study", STUDIES)
def test_a_page_needs_nothing_else(report, study):
    page = report(*STUDIES[study])
    elements = list(page.root.iter())
    assert not {e.tag for e in elements} & {"script", "link", "img", "iframe", "object", "image", "use"}
    assert not re.search(r"url\(|@import|https?:|\bnan\b|\binf\b", page.source)
    assert {e.get("href") for e in elements if "href" in e.attrib} <= {f"#{e.get('id')}" for e in elements}
    assert {"Network", "Diagnostics", "Run"} < set(page.words(".//h2"))
    styles = {style for e in elements for style in e.get("class", "").split()} - {"plain", "is-note"}
    assert styles <= set(re.findall(r"\.([\w-]+)", page.root.findtext("head/style")))
    assert report(*STUDIES[study]).source == page.source


@pytest.mark.parametrize("study", STUDIES)
def test_names_stay_text(report, study):
    name = "\"'></svg><q>&"
    net = pfkit.read(*(word for word in STUDIES[study] if isinstance(word, Path)))
    net.title = name + "\x1b\x00"
    net.buses["name"], net.substations["name"] = name, name
    net.lines["circuit"] = net.lines["circuit"] + name
    net.diagnostics.append(Diagnostic(severity="note", code=name, message=name, path=name, excerpt=name))
    page = report(*STUDIES[study], net=net)
    assert page.root.find(".//q") is None
    assert any(name in tip for tip in page.words(".//svg//title"))
    assert name in page.words(".//pre")


def test_attributes_and_the_title_are_escaped():
    name = '" onload="x <b>&amp;'
    assert ET.fromstring(tag("svg", name, aria_label=name)).attrib == {"aria-label": name}
    shown = {name: Table({name: [name]})}
    page = Page(report_page(Results(title=name, facts={name: name}, shown=shown)))
    assert page.words("head/title") == page.words(".//h1") == page.words(".//td") == [name]


def test_a_voltage_and_a_loading_past_their_limits(report):
    # With P X = 0.3 and no Mvar drawn, V^4 - V^2 + 0.09 = 0, so V^2 = 0.9; the sending end gives 100 / V MVA.
    net = feeder()
    net.buses["v_min_pu"], net.lines["rate1_mva"] = 0.95, 80.0
    page = report("solve", *FIVE_BUS, net=net)
    assert page.verdict[0] == "warn"
    assert "outside its limits at 1 bus. 1 branch is overloaded." in page.verdict[1]
    assert page.headlines["Lowest voltage"] == f"{0.9**0.5:.4f} pu bus 2"
    assert page.headlines["Highest loading"] == f"{1e4 / 0.9**0.5 / 80:.1f}% line 1{DASH}2 (1)"
    profile = page.chart("Voltage profile")
    assert read_off(profile, "red") == pytest.approx([0.9**0.5], abs=1e-3)
    assert read_off(profile, "blue") == pytest.approx([1.0], abs=1e-3)
    assert sorted(read_off(profile, "limit")) == pytest.approx([0.95, 1.1], abs=1e-3)
    assert page.words(".//td[@class='past']") == ["0.9487", "0.9487", "131.76"]


def test_what_was_not_checked_does_not_pass_for_healthy(report):
    net = feeder()
    net.buses.append(number=3, kind="isolated")
    assert report("solve", *FIVE_BUS, net=net).verdict[1].endswith("No branch has a rating. 1 bus is dead.")
    page = report("solve", *FIVE_BUS, "--method", "dc", net=net)
    assert "no voltage magnitudes" in page.verdict[1]
    assert "Voltages" not in page.words(".//h2")
    assert list(page.headlines) == ["Generation", "Load"]


def test_no_solution_leads_with_the_diagnostics_and_their_source_lines(report, tmp_path):
    text = FIVE_BUS[0].read_text()
    (tmp_path / "heavy.raw").write_text(re.sub(r"\b120\.0+", "12000.0", text, count=1), "utf-16")
    page = report("solve", tmp_path / "heavy.raw", "--start", "flat", "--max-iterations", 2)
    assert page.verdict[0] == "bad"
    assert page.words(".//h2") == ["Diagnostics", "Convergence", "Network", "Control events", "Run"]
    pointed = [item for item in page.root.iter("li") if item.find("pre") is not None]
    assert pointed
    for item in pointed:
        line = int(re.search(r"heavy\.raw:(\d+)", "".join(item.itertext()))[1])
        assert text.splitlines()[line - 1].startswith(item.findtext("pre").removesuffix("..."))


def test_diagnostics_are_cut_but_never_an_error():
    remark = Diagnostic(severity="note", code="c", message="remark", path="gone.raw", line=3)
    diagnostics = [remark] * 150 + [replace(remark, severity="error", message="grave")]
    page = Page(report_page(Results(title="t", facts={}, diagnostics=diagnostics)))
    assert "grave" in page.words(".//li")[0]
    assert "The first 100 of 151" in page.text


def test_a_large_case_says_what_is_cut(report, monkeypatch):
    monkeypatch.setattr(drawing, "MOST_BRANCHES", 500)
    net = feeder(3000, load_mw=10, x_pu=2e-4)
    net.lines["rate1_mva"] = 100.0
    net.lines.set(2900, rate1_mva=5.0)
    page = report("solve", *FIVE_BUS, net=net)
    assert "Only 500 of 2,999 branches are drawn" in page.text
    assert "The first 15 of 2,999 rows" in page.text
    assert page.table("Branches")[0]["From bus"] == "2901"
    assert len(marks(page.chart("Schematic"), "red")) == 1
    assert len(page.source) < 60_000


@pytest.mark.parametrize("west", [10.0, 179.0])
def test_a_map_has_north_up_and_is_true_to_scale(report, west):
    net = feeder(4, load_mw=1)
    net.buses["latitude_deg"] = [59.5, 59.5, 60.5, 0]
    net.buses["longitude_deg"] = [west, (west + 182) % 360 - 180, west, 0]
    page = report("solve", *FIVE_BUS, net=net)
    corner, east, north = (
        complex(float(c.get("cx")), float(c.get("cy"))) for c in page.chart("Map").iter("circle")
    )
    # At 60 degrees north, two degrees of longitude are as long as one of latitude.
    assert (east - corner).real > 0
    assert north - corner == pytest.approx(-1j * (east - corner), abs=0.3)
    assert "1 bus without coordinates" in page.text


@pytest.mark.parametrize("side", [6, 30])
def test_the_layout_unfolds_a_mesh(side):
    row, column = np.divmod(np.arange(side * side), side)
    right, down = np.flatnonzero(column < side - 1), np.flatnonzero(row < side - 1)
    places = graph_layout.schematic(side * side, np.append(right, down), np.append(right + 1, down + side))
    true = column + 1j * row
    drawn_apart, truly_apart = (np.abs(z[:, None] - z).ravel() for z in (places, true))
    assert np.corrcoef(drawn_apart, truly_apart)[0, 1] > 0.97


@pytest.mark.parametrize("ends", [[], [(0, 1), (0, 2), (0, 3), (0, 4)], [(0, 1), (0, 1), (2, 3)]])
def test_the_layout_parts_islands_and_twins(ends):
    places = graph_layout.schematic(5, *np.array(ends, int).reshape(-1, 2).T)
    assert np.abs(places[:, None] - places)[np.triu_indices(5, 1)].min() > 0.5


@pytest.mark.parametrize("values", [[], [np.nan], [0.0], [1.0, 1.0], [-3e-7, 2e-7], [0.02, 1e300, np.inf]])
@pytest.mark.parametrize("scale", [charts.linear, charts.logarithmic])
def test_an_axis_takes_any_values(scale, values):
    axis = scale("label", values)
    assert axis.fraction([axis.low, axis.high]).tolist() == pytest.approx([0, 1])
    assert 2 <= len(set(axis.ticks.values())) == len(axis.ticks) <= 9


def test_a_thinned_curve_keeps_its_peak_and_its_gaps():
    x, y = np.linspace(0, 100, 50_000), np.full(50_000, 50.0)
    y[12_345], y[30_000:31_000] = 7.0, np.nan
    steps = ET.fromstring(charts.curve(x, y, "blue")).get("d")
    assert "24.7 7.0" in steps
    assert steps.count("M") == 2
    assert steps.count("L") < 220


def test_gic_by_substation_and_direction(report):
    page = report("gic", *HORTON)
    assert page.headlines["Largest ground current"] == "354.5 A substation 6 SUB6"  # As Horton et al. give.
    currents = [abs(float(row["Ground A"])) for row in page.table("By ground current")]
    assert currents == sorted(currents, reverse=True)
    assert "Direction (degrees clockwise from north)" in page.chart("Total reactive loss").itertext()
    assert len(marks(page.chart("Map"), "amber large")) == 2


def test_a_spectrum_adds_up_to_its_thd(report):
    page = report("harmonics", *IEEE14, "--no-skin-effect")
    spectrum = page.chart("Bus 301")
    labels = [(float(t.get("y")), float(t.text)) for t in spectrum.iter("text") if t.get("class") == "end"]
    per_pixel = np.polyfit(*zip(*labels, strict=True), 1)[0]
    steps = "".join(path.get("d") for path in spectrum.iter("path") if "flat" in path.get("class"))
    heights = per_pixel * np.array(re.findall(r"l0 (-?\d+)", steps), float)
    thd = float(re.search(r"THD ([\d.]+)%", spectrum.get("aria-label"))[1])
    assert np.hypot.reduce(heights) == pytest.approx(thd, abs=0.03)


def test_a_scan_lists_the_filters_trough(report):
    rows = report(*STUDIES["scan"]).table("The highest peaks")
    assert ("12", "series") in [(row["Order"], row["Kind"]) for row in rows]


def test_fault_levels_along_a_feeder(report):
    net = feeder(3, load_mw=0, x_pu=0.1)
    net.generators.set(0, x1_pu=0.2, base_mva=100.0)
    page = report("fault", *FIVE_BUS, "--prefault", "flat", net=net)
    assert [row["Power MVA"] for row in page.table("By current")] == ["500.0", "333.3", "250.0"]
    assert page.headlines["Highest current"] == f"{500 / 110 / 3**0.5:.2f} kA bus 1"


def test_outages_are_ranked_and_none_is_hidden(report):
    # Either of two lines is left with the whole load, and a third bus hangs on one line.
    net = feeder(3, load_mw=100, x_pu=0.01)
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.01)
    for rating in ("rate1_mva", "rate2_mva"):
        net.lines[rating] = [80.0, 200.0, 90.0]
    page = report("contingency", *FIVE_BUS, net=net)
    assert page.verdict[1].startswith("Of 3 outages: 2 with new or worse violations, 1 with islanding")
    *loadings, none = (row["Worst overload %"] for row in page.table("Those with new"))
    assert list(map(float, loadings)) == pytest.approx([100 / 0.8, 100 / 0.9], abs=0.1)
    assert none == DASH
    assert [row["Circuit"] for row in page.table("Each branch")] == ["1", "2"]
    assert page.table("By lost load")[0]["Dead load MW"] == "100.0"


def test_an_overload_of_the_base_case_does_not_set_the_ranking(report):
    # Line 1-2 always carries 300%. Either of two other lines is left with 120% or 150%.
    net = feeder(2, load_mw=60, x_pu=0.001)
    net.buses.append(number=3, base_kv=110.0)
    net.loads.append(bus=3, p_mw=60)
    for circuit in "12":
        net.lines.append(from_bus=1, to_bus=3, circuit=circuit, x_pu=0.001)
    net.lines["rate1_mva"] = [20.0, 40.0, 50.0]
    page = report("contingency", *FIVE_BUS, net=net)
    bars = page.chart("Outages that cause or worsen")
    assert [bar.findtext("title") for bar in bars.iter("rect")] == ["line 1 3 '2'", "line 1 3 '1'"]
    assert [text.text for text in bars.iter("text") if text.get("class") == "value"] == ["150.0", "120.0"]
    assert [row["Loading %"] for row in page.table("Overloads before")] == ["300.00"]


@pytest.mark.parametrize(
    ("words", "table"),
    [
        (["contingency"], "summary"),
        (["fault", "--bus", 2], "contributions"),
        (["harmonics"], "voltages"),
        (["harmonics", "--scan", 2], "impedances"),
    ],
)
def test_a_study_whose_power_flow_fails_replaces_its_earlier_results(report, tmp_path, words, table):
    net = feeder()
    net.generators.set(0, x1_pu=0.2)
    words = [*words, *FIVE_BUS, "--out", tmp_path]
    report(*words, net=net)
    assert len((tmp_path / f"{table}.csv").read_text().splitlines()) > 1
    net.loads["p_mw"] = 500.0  # The line can carry 167 MW.
    assert "did not converge" in report(*words, net=net).verdict[1]
    assert not (tmp_path / f"{table}.csv").read_text().strip()
    assert main(list(map(str, words))) == 1


def test_a_storm_whose_power_flow_fails_replaces_its_earlier_voltages(report, tmp_path):
    report("gic", *HORTON, "--solve", "--out", tmp_path)
    assert (tmp_path / "voltages.csv").read_text().strip()
    assert (
        "did not converge"
        in report("gic", *HORTON, "--solve", "--out", tmp_path, "--v-per-km", 1e4).verdict[1]
    )
    assert not (tmp_path / "voltages.csv").read_text().strip()


def test_dc_links_are_drawn():
    net = feeder(4)
    net.vsc_lines.append(from_bus=1, to_bus=4)
    for bus in (2, 3, 4):
        net.converters.append(bus=bus)
    drawn = branches_of(net, {})
    assert np.column_stack([drawn.first, drawn.second])[drawn.is_dc].tolist() == [[0, 3], [1, 2], [1, 3]]
