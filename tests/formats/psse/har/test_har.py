import pytest

import pfkit
from tests.studies.harmonics.cases import CORPUS, codes

RAW, HAR = CORPUS / "har/every_record.raw", CORPUS / "har/every_record.har"
DESCRIBED = (
    "loads",
    "generators",
    "lines",
    "transformers",
    "converters",
    "vsc_lines",
    "facts",
    "induction_machines",
)


def changed(old, new):
    text = HAR.read_bytes()
    assert old in text
    return pfkit.read(RAW, text.replace(old, new))


def harmonic_data(net):
    own = ("harmonic_", "_spectrum", "impedance_curve", "source_winding")
    data = {
        name: net.tables[name][[c for c in net.tables[name].columns if any(part in c for part in own)]].rows()
        for name in DESCRIBED
    }
    return data | {name: net.tables[name].rows() for name in ("spectra", "impedance_curves", "filters")}


def test_records_join_their_equipment():
    net = pfkit.read(RAW, HAR)
    assert not [d for d in net.diagnostics if d.path == str(HAR)]
    assert net.loads["harmonic_model"].tolist() == ["cigre_passive", "none"]
    assert net.loads["current_spectrum"].tolist() == ["", "SIX PULSE"]
    assert net.generators["voltage_spectrum"].tolist() == ["BACKGROUND"]
    assert net.lines["impedance_curve"].tolist() == ["CABLE", ""]
    assert net.lines["harmonic_quality"].tolist() == [1, 80]
    assert net.transformers["harmonic_model"].tolist() == ["ieee_399", "electra_167"]
    assert net.transformers["source_winding"].tolist() == [1, 2]
    assert net.converters["harmonic_active"].tolist() == [True, False]
    assert (net.vsc_lines["from_current_spectrum"][0], net.vsc_lines["to_current_spectrum"][0]) == (
        "",
        "TWELVE",
    )
    assert net.induction_machines["harmonic_model"].tolist() == ["series_quality"]


def test_tables_are_in_orders_and_percent():
    net = pfkit.read(RAW, HAR)
    assert net.impedance_curves["order"].tolist() == [5, 13]
    assert net.spectra["magnitude"].tolist() == [100, 1, 100, 20, 14, 100, 9, 7, 2]
    assert net.spectra["unit"].tolist()[-2:] == ["percent", "a"]


def test_filters_in_each_of_the_four_units():
    filters = pfkit.read(RAW, HAR).filters
    assert filters["r_pu"] == pytest.approx([0.05] * 4)
    assert filters["inductor_x_pu"] == pytest.approx([0.9, 0.5, 0.2, 0.15])
    assert filters["capacitor_x_pu"] == pytest.approx([20, 25, 25, 25])
    assert filters["in_service"].tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("old", "new", "code", "line"),
    [
        (b"2, '1'\n", b"2, '7'\n", "unmatched", 13),
        (b"2, '1'\n", b"2, '1', 1, 40\n", "guessed", 13),
        (b"1, 2, '2', 1, 2", b"1, 3, '2', 1, 2", "unmatched", 19),
        (b"'LINK', 3", b"'LINK', 2", "unmatched", 27),
        (b"'POLE', 2", b"'POLE', 1", "duplicate", 24),
        (b"'', 'SIX PULSE'", b"'', 'SIX'", "unmatched", 14),
        (b"3, 'F5'", b"2, 'C'", "ignored", 33),
        (b"3, 'F5'", b"9, 'F5'", "unmatched", 33),
    ],
)
def test_a_record_without_effect_is_named(old, new, code, line):
    assert [(d.code, d.line) for d in changed(old, new).diagnostics if d.path is None] == [(code, line)]


@pytest.mark.parametrize("target", ["case.raw", "case.rawx"])
def test_writing_keeps_all_of_it(tmp_path, target):
    net = pfkit.read(RAW, HAR)
    assert not [d for d in pfkit.write(net, tmp_path / target) if d.severity != "note"]
    again = pfkit.read(*sorted(tmp_path.iterdir(), reverse=True))
    for name, rows in harmonic_data(net).items():
        assert harmonic_data(again)[name] == [pytest.approx(row) for row in rows]


def test_no_file_is_written_without_such_data(tmp_path):
    pfkit.write(pfkit.read(RAW), tmp_path / "case.raw")
    assert [path.name for path in tmp_path.iterdir()] == ["case.raw"]


def test_built_in_and_sine_spectra_are_spelt_out(tmp_path):
    net = pfkit.read(CORPUS / "pcflo/plant")
    assert "dropped" in codes(pfkit.write(net, tmp_path / "plant.raw"))
    spectra = pfkit.read(tmp_path / "plant.raw", tmp_path / "plant.har").spectra
    assert spectra["magnitude"][spectra.find("6_pulse_current", order=5)] == pytest.approx(20)
    assert spectra["angle_deg"][spectra.find("type 14", order=7)] % 360 == 0


def test_both_engines_agree_and_an_edit_changes_one_field():
    compiled, reference = (pfkit.parse(HAR, engine=engine) for engine in ("compiled", "reference"))
    assert {k: t.rows() for k, t in compiled.tables.items()} == {
        k: t.rows() for k, t in reference.tables.items()
    }
    compiled["cursrcpts"].set(1, in_i0=18.5)
    assert bytes(compiled) == HAR.read_bytes().replace(b"5, 20.0, 180.0", b"5, 18.5, 180.0")
    compiled["load"].set(0, htype=5)
    compiled["filter"].append(ibus=2, id="F", rg=1.5)
    compiled["generator"].remove(0)
    again = pfkit.parse(bytes(compiled))
    assert (again["load"]["htype"][0], again["filter"]["rg"][-1], len(again["generator"])) == (5, 1.5, 0)
