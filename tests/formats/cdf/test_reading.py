import numpy as np
import pytest

import pfkit
from tests.formats.cdf.cards import branch, bus, case, codes, over, read
from tests.formats.matpower.cases import CORPUS, voltages

SIX_BUS = CORPUS / "cdf" / "six_bus.cdf"
SIX_BUS_CARDS = CORPUS / "cdf" / "six_bus_cards.cdf"
SIX_BUS_COMMAS = CORPUS / "cdf" / "six_bus_commas.cdf"


def contents(net):
    return repr({name: table.rows() for name, table in net.tables.items()})


def fixed_length(path, length):
    return "".join(line.ljust(length) for line in path.read_text().splitlines())


def test_equipment():
    net = pfkit.read(SIX_BUS)
    assert (net.revision, net.title, net.diagnostics) == ("tape", "SIX BUSES IN TWO AREAS", [])
    assert net.buses["kind"].tolist() == ["swing", "generator", "load", "load", "load", "load"]
    assert net.loads["q_mvar"].tolist() == [10, 25, 15, 8, 3]
    assert (net.shunts["b_mvar"][0], net.shunts["g_mw"][1]) == (12, 1.5)
    units, taps = net.generators, net.transformers
    assert units["q_max_mvar"].tolist() == [np.inf, 60, np.inf]
    assert (units["regulated_bus"][1], units["v_set_pu"][1]) == (3, 0.995)
    assert (units["q_control"][2], units["band_min_pu"][2], units["band_max_pu"][2]) == ("band", 0.95, 1.05)
    assert taps["w1_control"].tolist() == ["voltage", "mw", "none", "mvar"]
    assert [taps[f"w1_{c}"][0] for c in ("regulated_bus", "v_min_pu", "ratio_step_pu")] == [4, 0.98, 0.0125]
    assert [taps[f"w1_{c}"][1] for c in ("angle_min_deg", "angle_step_deg", "flow_max_mva")] == [-20, 1, 50]
    assert taps["from_loss_share"].tolist() == [0, 1, 0, 0]
    assert net.areas[["name", "slack_bus", "export_mw"]].row(1) == {
        "name": "COAST LIGHT",
        "slack_bus": -1,
        "export_mw": -70,
    }
    assert net.zones["name"].tolist() == ["UPLAND", "COAST"]
    assert pfkit.solve(net).buses["vm_pu"][2] == pytest.approx(0.995)


@pytest.mark.parametrize(
    ("source", "revision"),
    [
        (SIX_BUS_CARDS.read_bytes(), "cards"),
        (SIX_BUS_COMMAS.read_bytes(), "comma"),
        (
            SIX_BUS_COMMAS.read_bytes().replace(b"\n-999", b"\n-999,,,\n,,,").replace(b"ITEMS", b"ITEMS,,"),
            "comma",
        ),
        (fixed_length(SIX_BUS, 132).encode(), "tape"),
        (fixed_length(SIX_BUS, 132).encode("cp037"), "tape"),
        (fixed_length(SIX_BUS_CARDS, 80).encode("cp037"), "cards"),
        (SIX_BUS.read_text().replace("\n", "   \r\n\r\n").encode("utf-16"), "tape"),
        (
            b"TAPE\nC a remark\n" + SIX_BUS.read_bytes().replace(b"-99\n", b"-999 1\n").rstrip() + b"\x1a",
            "tape",
        ),
        (SIX_BUS.read_bytes().replace(b"DATA FOLLOWS", b"Data follows").replace(b"\n", b"\r"), "tape"),
    ],
    ids=[
        "cards",
        "comma",
        "spreadsheet",
        "fixed",
        "ebcdic",
        "ebcdic deck",
        "utf-16",
        "framing",
        "lower case",
    ],
)
def test_every_form_gives_one_network(source, revision):
    net = pfkit.read(source)
    assert net.revision == revision
    assert set(codes(net.diagnostics)) <= {"encoding"}
    assert contents(net) == contents(pfkit.read(SIX_BUS))
    compiled, reference = (pfkit.parse(source, engine=engine) for engine in ("compiled", "reference"))
    assert contents(compiled) == contents(reference)
    assert bytes(compiled) == source


def test_the_ratio_stands_at_the_tap_bus_whatever_the_type():
    net = read([bus(2)], [branch(1, 2, type=0, ratio=1.05, angle=10.0)])
    assert voltages(net)[1] == pytest.approx(np.exp(-1j * np.radians(10)) / 1.05)


def test_lines_and_transformers_are_told_apart():
    buses = [bus(2, kv=110.0), bus(3, kv=110.0), bus(4, kv=20.0)]
    branches = [branch(1, 2, type=4, angle=5.0), branch(2, 3, ratio=1.0), branch(3, 4, ratio=1.0)]
    net = read(buses, [*branches, branch(1, 3, type=2, ratio=1.0)])
    assert net.lines["to_bus"].tolist() == [3]
    assert net.transformers["w1_ratio_pu"].tolist() == [1, 1, 1]
    assert set(net.transformers["w1_control"]) == {"none"}


def test_shunts_are_per_unit_of_the_titles_base():
    net = read([bus(2, b=0.5)], title=over(" 01/02/25", 32, "  10.0"))
    assert net.shunts["b_mvar"].tolist() == [5]
    assert abs(voltages(net)[1]) == pytest.approx(1 / (1 - 0.1 * 0.5))


@pytest.mark.parametrize(
    ("title", "base_mva", "said"),
    [
        (" " * 31 + "50", 50, []),
        (" 01/02/25 TEAM 14                 50.0 2025 W", 50, []),
        (" 01/02/25 TEAM          50.0   2025 W 14 BUS", 50, ["guessed"]),
        (" 01/02/25 TEAM                      1000 2025", 1000, ["guessed"]),
        (" 01/02/25 TEAM                   100 2025 W LOSS OF 250.0 MVA UNIT", 100, []),
        (" 01/02/25 TEAM 2.5                75      W 1.0", 75, []),
        (" 01/02/25 TEAM                  2000 2025 W ON 100.0 MVA", 2000, []),
        (" 01/02/25 TEAM                            W VERSION 1.0", 100, ["guessed"]),
        ("       01/02/25 WORKING GROUP   14    100.0 2025 W", 100, ["guessed"]),
        ("A 13.8 KV FEEDER ON 10 MVA", 10, ["guessed"]),
        ("THE 1962 WINTER CASE OF SOME   57 BUSES", 100, ["guessed"]),
    ],
)
def test_the_base_is_found_in_a_shifted_title(title, base_mva, said):
    net = read(title=title)
    assert (net.base_mva, codes(net.diagnostics)) == (base_mva, said)


@pytest.mark.parametrize(
    ("column", "text", "wanted"),
    [
        (50, "     22.75", (22.75, 0, 0)),
        (50, "    1.0  -1234.567", (1, -1234.567, 0)),
        (60, "71.6410227.04592", (0, 71.64102, 27.04592)),
        (60, "71.64102 27.04592", (0, 71.64102, 27.04592)),
    ],
)
def test_numbers_that_touch_or_overrun(column, text, wanted):
    table = pfkit.parse(case([over(bus(2, kv=110.0), column, text)]))["bus"]
    assert tuple(table[name][1] for name in ("load_mvar", "generation_mw", "generation_mvar")) == wanted


@pytest.mark.parametrize(
    "tail",
    [
        " 0.98     0.0 0.9    1.1     0.01   0.97  1.02",
        " 0.98 0.0 0.9 1.1 0.01 0.97 1.02",
        "        0.98 0.0 0.9 1.1 0.01 0.97 1.02",
        " 0.9800    0.0    0.9    1.1   0.01    0.97   1.02    22.5",
    ],
)
def test_a_tail_out_of_its_columns(tail):
    taps = read(branches=[branch(1, 2, type=2, control=2)[:75] + tail]).transformers
    columns = (
        "ratio_pu",
        "angle_deg",
        "ratio_min_pu",
        "ratio_max_pu",
        "ratio_step_pu",
        "v_min_pu",
        "v_max_pu",
    )
    assert [taps[f"w1_{column}"][0] for column in columns] == [0.98, 0, 0.9, 1.1, 0.01, 0.97, 1.02]


@pytest.mark.parametrize("blanks", [1, 2, 3])
@pytest.mark.parametrize("column", [50, 56, 62, 68, 73, 75])
def test_blanks_that_push_the_rest_of_a_branch_along(column, blanks):
    tap = {"type": 2, "control": 2, "ratio": 0.975, "low": 0.9, "high": 1.1, "least": 0.97, "most": 1.02}
    cards = [branch(1, 2, rate1=200, rate2=220, rate3=240, **tap), branch(1, 2, circuit=2, type=1, ratio=1.0)]
    pushed = read(branches=[card[: column - 1] + " " * blanks + card[column - 1 :] for card in cards])
    assert not len(pfkit.diff(read(branches=cards), pushed))
    assert set(codes(pushed.diagnostics)) == {"inferred"}


def test_numbers_that_touch_and_are_pushed_along_are_doubted():
    card = branch(1, 2, type=1, ratio=1.0082, low=0.9043, high=1.10435)
    assert codes(read(branches=[card]).diagnostics) == []
    assert "guessed" in codes(read(branches=[card[:74] + " " + card[74:]]).diagnostics)


def test_a_sequence_number_does_not_make_up_for_a_blank_field():
    lines = read(branches=[over(branch(1, 2, rate1="", rate2=220), 129, "1234")]).lines
    assert (lines["rate1_mva"][0], lines["rate2_mva"][0]) == (0, 220)


def test_ratings_out_of_their_columns():
    lines = read(branches=[over(branch(1, 2), 51, "10 20 30.5      0      0")]).lines
    assert [lines[f"rate{k}_mva"][0] for k in (1, 2, 3)] == [10, 20, 30.5]


def test_loose_framing():
    net = pfkit.read(CORPUS / "cdf" / "loosely_typed.cdf")
    assert net.base_mva == 50
    assert net.areas["name"].tolist() == ["THE ONLY AREA"]
    assert net.lines["circuit"].tolist() == ["1", "1"]
    assert ("ignored", 16) in [(d.code, d.line) for d in net.diagnostics]


def test_a_file_that_is_cut_short_says_so():
    source = case(branches=[branch(1, 2), branch(1, 2, circuit=2)])
    net = pfkit.read(source[: source.index(branch(1, 2, circuit=2).encode())])
    assert codes(net.diagnostics) == ["incomplete", "incomplete"]


def test_repeated_circuits_are_numbered():
    net = read(branches=[branch(1, 2), branch(2, 1)])
    assert (net.lines["circuit"].tolist(), codes(net.diagnostics)) == (["1", "2"], ["inferred"])


def test_bus_0_and_a_jumper():
    net = read([bus(0, pd=10.0), bus(2)], [branch(1, 2), branch(2, 0, x=0.0)])
    assert voltages(net)[1] == voltages(net)[2]


def test_type_1_without_limits_is_a_load_bus():
    net = read([bus(2, type=1, pd=10.0)])
    assert (len(net.generators), net.diagnostics) == (1, [])


def test_limits_of_0_mean_none_only_if_no_plant_has_others():
    plant, lines = bus(2, type=2, desired=1.0), [branch(1, 2), branch(1, 3)]
    assert read([plant, bus(3)], lines).generators["q_max_mvar"][1] == np.inf
    assert read([plant, bus(3, type=2, desired=1.0, most=5.0)], lines).generators["q_max_mvar"][1] == 0


@pytest.mark.parametrize(
    ("source", "code", "line", "column"),
    [
        (case([bus(2, pd="5O.0")]), "bad-field", 4, 46),
        (case([bus(2, type=7)]), "bad-value", 4, 26),
        (case([bus(2).replace("BUS 2 ", "BUS\t2")]), "tab-in-card", 4, 9),
        (case(branches=[branch(1, 2, ratio="l.05")]), "bad-field", 7, 79),
        (case(branches=[branch(1, 2)[:75] + "1.05 3 4"]), "bad-field", 7, 76),
        (case(branches=[branch(1, 9)]), "unknown-bus", 7, 1),
    ],
)
def test_faults_are_found_at_their_place(source, code, line, column):
    with pytest.raises(pfkit.PfkitError) as caught:
        pfkit.read(source)
    found = caught.value.diagnostics[0]
    assert (found.code, found.line, found.column) == (code, line, column)
