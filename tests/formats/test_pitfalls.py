"""Small things that other readers and writers got wrong. Those of physics are tested with each format."""

import io
import math

import pytest

import pfkit
from tests.formats.psse.raw.cases import FIVE_BUS, raw33, read33


def test_separators_and_the_other_quote_inside_names():
    net = read33(bus="""1,'A, B/C',230.0,3\n2,"O'NEIL",115.0,1\n3,'SAY "X"',13.8,1 // a comment, 'too'""")
    assert net.buses["name"].tolist() == ["A, B/C", "O'NEIL", 'SAY "X"']
    assert net.buses["base_kv"].tolist() == [230, 115, 13.8]


def test_a_zero_that_opens_a_second_line_ends_no_section():
    net = read33(transformer="1,2,0,'1'\n0,0.1\n1.05\n1.0\n2,3,0,'1'\n0 0.2\n1.0\n1.0")
    assert net.transformers["x_pu"].tolist() == [0.1, 0.2]


def test_blanks_defaults_decimal_integers_and_another_encoding():
    content = raw33(bus="1 'Zürich', 230.0 3.000,,2\n2,'B',,1").decode().encode("cp1252")
    assert pfkit.read(content).buses[["name", "base_kv", "kind", "area", "zone"]].rows() == [
        {"name": "Zürich", "base_kv": 230, "kind": "swing", "area": 1, "zone": 2},
        {"name": "B", "base_kv": 0, "kind": "load", "area": 1, "zone": 1},
    ]


@pytest.mark.parametrize("ending", [b"Q\n", b""])
@pytest.mark.parametrize("sections", range(1, 19))
def test_the_file_may_end_after_any_section(sections, ending):
    content = b"0,100.0,33\nTITLE\n\n1,'A',230.0,3\n" + b"0\n" * sections + ending
    assert pfkit.read(content).buses["name"].tolist() == ["A"]


@pytest.mark.parametrize(("revision", "bus_fields", "load_fields"), [(30, 11, 12), (32, 9, 13), (33, 13, 14)])
def test_only_the_fields_of_the_revision_are_written(revision, bus_fields, load_fields):
    file = io.BytesIO()
    pfkit.write(pfkit.read(FIVE_BUS), file, format="raw", revision=revision)
    lines = file.getvalue().decode().splitlines()
    bus, load = lines[3].split(","), lines[3 + 5 + 1].split(",")
    assert (len(bus), len(load)) == (bus_fields, load_fields)
    assert bus[1][0] == load[1][0] == "'"
    assert bus[3].isdigit()
    assert load[2].isdigit()


def test_infinity_a_continued_row_and_an_unknown_base_voltage():
    net = pfkit.read(
        b"function mpc = c\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        b"mpc.bus = [1 3 0 0 0 0 1 1 0 0 1 1.1 0.9; 2 1 50 ...\n 0 0 0 1 1 0 0 1 1.1 0.9];\n"
        b"mpc.gen = [1 0 0 Inf -Inf 1 100 1 Inf 0];\nmpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];\n"
    )
    assert (net.generators["q_min_mvar"][0], net.buses["base_kv"].tolist()) == (-math.inf, [0, 0])
    # With no Mvar at the far end, P X = V^2 sin(d) cos(d).
    assert pfkit.solve(net).buses["va_deg"][1] == pytest.approx(-math.degrees(math.asin(0.1) / 2))
    losses = pfkit.write(net, io.BytesIO(), format="ipf")
    assert ("approximated", "base_kv") in [(d.code, d.field) for d in losses]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_section_ends_copied_from_a_web_page(encoding):
    pasted = FIVE_BUS.read_text().replace("0 / END", "0\xa0/\xa0END")
    assert "\xa0" in pasted
    assert repr(pfkit.read(pasted.encode(encoding))) == repr(pfkit.read(FIVE_BUS))


@pytest.mark.parametrize("format", ["cdf", "pcflo"])
def test_a_tap_on_the_second_winding_keeps_its_control_where_there_is_one_ratio(format, tmp_path):
    net = read33(transformer="1,2,0,'1'\n0,0.1\n1.25\n0.95")
    net.transformers.set(0, w2_control="voltage", w2_regulated_bus=2, w2_v_min_pu=1.0, w2_v_max_pu=1.02)
    pfkit.write(net, tmp_path / "case", format=format)
    row = pfkit.read(tmp_path / "case").transformers.row(0)
    assert (row["from_bus"], row["w1_control"], row["w1_regulated_bus"]) == (2, "voltage", 2)
    held = [row[name] for name in ("w1_ratio_pu", "w1_ratio_min_pu", "w1_ratio_max_pu", "x_pu")]
    assert held == pytest.approx([0.95 / 1.25, 0.9 / 1.25, 1.1 / 1.25, 0.1 * 1.25**2])
