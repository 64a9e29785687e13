import pytest

import pfkit
from tests.formats.ipf.decks import PAIR, bus, errors, read, text, warnings

TAPS = {"voltage_taps", "mvar_taps", "phase_shifters", "dc_taps"}


@pytest.mark.parametrize(
    ("commands", "taps"),
    [
        ([], TAPS),
        (["/ SOLUTION", "> LTC = OFF"], set()),
        (["/solution\\", ">ltc=on_nv<"], TAPS - {"voltage_taps"}),
        (["/ SOLUTION", "> LTC = ON_NPS"], TAPS - {"phase_shifters"}),
        (["/ MISC_CNTRL, DCLP = ON, -", "    LTC = ON_DCONL"], {"dc_taps"}),
    ],
)
def test_ltc_chooses_the_taps_that_move(commands, taps):
    net = read(*PAIR, *commands)
    assert (net.settings.controls & TAPS, warnings(net)) == (taps, [])


@pytest.mark.parametrize(
    ("command", "code"),
    [("/ MISC_CNTRL, PHASE_SHIFTER_BIAS = WSCC", "ignored"), ("> TOLERANCE, BUS = 0.1", "unknown-kept")],
)
def test_a_solution_option_without_effect_says_so(command, code):
    assert [d.code for d in read(*PAIR, command).diagnostics if d.line == 4] == [code]


@pytest.mark.parametrize("command", ["/ MVA_BASE = 250", "/MVABASE=2.5D2 \\", "/ mva_base, 250."])
def test_the_system_base(command):
    assert read(command, *PAIR).base_mva == 250


@pytest.mark.parametrize(
    "command", ["/ MVA_BASE = none", "/ MVA_BASE = 0", "> LTC = MAYBE", "/ AI_CONTROL ="]
)
def test_a_bad_option_is_an_error_at_its_line(command):
    assert [(d.code, d.line) for d in errors(*PAIR, command)] == [("bad-value", 4)]


@pytest.mark.parametrize(
    "command", ["/ OLD_BASE, FILE = a.bse", "/ %LOAD_DISTRIBUTION", "/ CHANGE_BUS_TYPE, BG=BQ"]
)
def test_a_command_that_would_change_the_answer_is_refused(command):
    assert [(d.code, d.line) for d in errors(*PAIR, command)] == [("unsupported", 4)]


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("/ FROBNICATE", "ignored"),
        ("BZ    VSC     230.", "not-modelled"),
        (" " + bus("B", "LOST", pload=5), "ignored"),
        ("/SOLUTION\\ >LTC=OFF<", "ignored"),
    ],
)
def test_what_is_skipped_is_named(line, code):
    (skipped,) = (d for d in read(*PAIR, line).diagnostics if d.severity == "warning")
    assert (skipped.code, skipped.line) == (code, 4)


def test_reports_and_their_arguments_pass_in_silence():
    lines = (
        "/ P_OUTPUT_LIST, ZONES = A, B",
        "/ USER_ANALYSIS",
        "> DEFINE_TYPE LINE",
        " LET A = B",
        "H TITLE",
        "C x",
    )
    assert warnings(read(*PAIR, *lines)) == []


def test_the_cards_of_a_study_are_not_network_data():
    net = read(*PAIR, "/ BUS_SENSITIVITIES", bus("B", "OTHER"))
    assert (len(net.buses), warnings(net)) == (2, ["ignored"])


def test_nothing_is_read_after_the_end():
    net = read(*PAIR, "( END )", "B     this is not a card at all")
    assert (len(net.buses), warnings(net)) == (2, ["ignored"])


def test_the_last_of_several_cases_is_read():
    first, second = ("( POWERFLOW, CASEID = A )", *PAIR), ("(POWERFLOW CASEID=B)", bus("BS", "ONLY", vmax=1))
    net = read(*first, *second, "( END )")
    assert (net.title, net.buses["name"].tolist(), warnings(net)) == ("B", ["ONLY"], ["ignored"])


def test_named_files_are_read_from_the_folder_of_the_deck(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "Grid.NET").write_bytes(text(*PAIR, "( END )"))
    (tmp_path / "peak.chg").write_bytes(text(bus("B M", "TOWN", pload=70)))
    (tmp_path / "more.ctl").write_bytes(text("/ MVA_BASE = 50", "/ CHANGES, FILE = peak.chg"))
    deck = (
        "( POWERFLOW )",
        "/NETWORK_DATA,FILE=data\\grid.net\\",
        "/ INCLUDE_CONTROL, FILE = more.ctl",
        "( END )",
    )
    (tmp_path / "case").write_bytes(text(*deck))
    net = pfkit.read(tmp_path / "case")
    assert (net.base_mva, net.loads["p_mw"][0]) == (50, 70)
    assert net.lines.place(0).path.endswith("Grid.NET")


def test_a_named_file_tells_its_own_dialect(tmp_path):
    (tmp_path / "a.net").write_bytes(text(PAIR[0], bus("B", "TOWN", pload="12   "), "-999", PAIR[2]))
    (tmp_path / "a.pfc").write_bytes(text("/ NETWORK_DATA, FILE = a.net"))
    assert [pfkit.read(tmp_path / "a.pfc", revision=r).loads["p_mw"][0] for r in (None, "ipf")] == [12, 12000]


@pytest.mark.parametrize(
    ("name", "code"), [("../a.net", "outside-folder"), ("b.net", "unreadable"), ("a.pfc", "over-limit")]
)
def test_a_file_that_cannot_be_included(tmp_path, name, code):
    (tmp_path / "deck").mkdir()
    (tmp_path / "a.net").write_bytes(text(*PAIR))
    (tmp_path / "deck" / "a.pfc").write_bytes(text("( POWERFLOW )", f"/ NETWORK_DATA, FILE = {name}"))
    with pytest.raises(pfkit.PfkitError) as caught:
        pfkit.read(tmp_path / "deck" / "a.pfc")
    assert (caught.value.diagnostics[0].code, caught.value.diagnostics[0].line) == (code, 2)


@pytest.mark.parametrize("heading", ["/ CHANGES", ". The peak"])
def test_a_change_deck_alone_says_what_it_needs(heading):
    (error,) = errors(heading, bus("B M", "TOWN", pload=70))
    assert "give the case" in error.message
