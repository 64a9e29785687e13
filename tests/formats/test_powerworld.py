"""PowerWorld's auxiliary files, against calculations in ohms and per unit."""

import io
from pathlib import Path

import numpy as np
import pytest

import pfkit
from pfkit import fuzz
from pfkit.compiler.registry.catalogue import folder_named

CORPUS = Path(__file__).parents[2] / "corpus/powerworld"
HARBOUR, CONCISE = ((CORPUS / f"{name}.aux").read_bytes() for name in ("harbour", "concise"))
TWO_BUSES = b"""Bus (Number, NomkV, Slack) {\n1 110 YES\n2 110 NO\n}
Gen (BusNum, VoltSet) {\n1 1\n}\nLoad (BusNum, SMW) {\n2 50\n}
Branch (BusNumFrom, BusNumTo, X) {\n1 2 0.2\n}\n"""
AFTER = TWO_BUSES.count(b"\n") + 1  # The line of whatever is added to it.


def read(*texts):
    return pfkit.read(*texts, format="aux")


def volts_pu(net, controls="locked"):
    buses = pfkit.solve(net, controls=controls).buses
    return buses["vm_pu"] * np.exp(1j * np.radians(buses["va_deg"]))


def warnings_of(text):
    return [(d.code, d.line) for d in read(text).diagnostics if d.severity == "warning"]


def errors_of(text):
    with pytest.raises(pfkit.PfkitError) as raised:
        read(text)
    return [d for d in raised.value.diagnostics if d.severity == "error"]


def test_a_transformer_on_its_own_bases_feeds_its_load():
    v = volts_pu(read(HARBOUR))
    high_kv, low_kv = 220 * (1.0125 + 1.025 - 1), 66 * 0.975
    ohm = (0.004 + 0.11j) * low_kv**2 / 80
    current_ka = (v[1] * 230 * low_kv / high_kv - v[2] * 69) / ohm
    drawn_mva = 60 + 20j + (10 + 4j - 6j) * abs(v[2]) ** 2
    assert v[2] * 69 * np.conj(current_ka) == pytest.approx(drawn_mva, abs=1e-4)


def test_the_tap_range_is_converted_like_the_tap():
    unit = read(HARBOUR).transformers.row(0)
    per_tap = (220 / 230) / (0.975 * 66 / 69)
    assert [unit[f"w1_ratio_{name}_pu"] for name in ("min", "max", "step")] == pytest.approx(
        [0.925 * per_tap, 1.125 * per_tap, 0.00625 * per_tap]
    )
    assert (unit["w1_control"], unit["w1_regulated_bus"], unit["w1_v_max_pu"]) == ("voltage", 3, 1.02)


def test_the_other_objects_are_lowered():
    net = read(HARBOUR)
    assert net.buses["kind"].tolist() == ["swing", "load", "load", "load", "generator"]
    assert net.buses["substation"].tolist() == [0, 7, 7, 0, 0] and net.substations["latitude_deg"][0] == 53.5
    assert (net.areas["name"][0], net.zones["number"][0]) == ("Coast", 4)
    assert (net.shunts["bus"][0], net.shunts["b_mvar"][0], net.switches["x_pu"][0]) == (4, 5, 1e-4)
    shunt = net.switched_shunts.row(0)
    assert [shunt[name] for name in ("mode", "block1_steps", "block1_step_mvar")] == ["discrete", 4, 6]
    assert warnings_of(HARBOUR) == []


def test_a_corrected_phase_shifter_and_a_line_shunt_balance_the_updated_load():
    net = pfkit.read(CONCISE)
    v = volts_pu(net)
    shifter_x = 0.2 * (1 + 0.5 * 4 / 20)
    current = (v[0] - v[1]) / (0.02 + 0.1j) + (v[0] * np.exp(-1j * np.radians(4)) - v[1]) / (1j * shifter_x)
    assert 100 * v[1] * np.conj(current) == pytest.approx(35 + 10j + 8j * abs(v[1]) ** 2, abs=1e-4)
    assert net.buses["name"][0] == 'Weir "A"' and net.buses["vm_pu"][0] == pytest.approx(1.02)


def test_the_system_base_scales_the_reactance():
    for options in (
        b"Sim_Solution_Options (SBase) {50}",
        b'Sim_Solution_Options_Value (Option, Value) {MVABase "50"}',
    ):
        angle = np.angle(volts_pu(read(TWO_BUSES + options))[1])
        assert np.sin(-2 * angle) == pytest.approx(2 * 0.2 * 50 / 50, abs=1e-6)  # P = sin(2 angle) / 2X


def test_later_rows_and_files_update_by_key():
    change = b'Branch (BusNumFrom, BusNumTo, Circuit, X, Status) {\n4 2 1 "" Open\n}\n'
    change += b"Load (BusNum, MW) {\n3 100\n}\n"
    for net in (read(HARBOUR + change), read(HARBOUR, change)):
        assert net.lines["in_service"].tolist() == [True, False] and net.lines["x_pu"][1] == 0.06
        assert net.lines["from_bus"][1] == 2 and net.loads["p_mw"].tolist() == [90, 55]


def test_a_capability_curve_limits_its_generator():
    listed = (
        b"Gen (BusNum, ID, UseCapCurve) {5 G YES\n<SUBDATA ReactiveCapability>\n// MW\n0 -9 6\n</SUBDATA>}"
    )
    point = b"ReactiveCapability (BusNum, ID, MW, MvarMin, MvarMax) {5 G 80 -5 2}"
    net = read(HARBOUR + listed + point + b"Gen (BusNum, ID, VoltSet) {5 G 1.1}")
    assert pfkit.solve(net).generators["q_mvar"][1] == pytest.approx(4, abs=1e-4)  # Halfway, at 40 MW.


def test_a_field_that_is_listed_twice_takes_its_last_column():
    assert read(TWO_BUSES + b"Load (BusNum, SMW, LoadSMW) {2 1 7}").loads["p_mw"].tolist() == [7]


@pytest.mark.parametrize(
    ("added", "code"),
    [
        (b"DCTransmissionLine (BusNumRect, BusNumInv) {1 2}", "not-modelled"),
        (b"3WXFormer (BusIdentifierPri) {1}", "not-modelled"),
        (b"RemovedBranch (BusNumFrom, BusNumTo) {1 2}", "not-modelled"),
        (b"Gen (BusNum, UseLineDrop) {1 YES}", "not-modelled"),
        (b"Shunt (BusNum, ShuntMode) {2 SVC}", "not-modelled"),
        (b'SCRIPT { SaveCase("a;b"); SetData(Load, [SMW], [0], ALL); }', "ignored"),
        (b"Branch (BusNumFrom, BusNumTo, Circuit, Status) {1 2 9 Open}", "unmatched"),
        (b"Branch (BusNumFrom, BusNumTo, ByPass) {1 2 YES}", "approximated"),
        (b"Load (BusNum, SMW) {2 5}", "duplicate"),
        (b"Load (BusNum, ID, LoadP) {2 B 5}", "guessed"),
        (b"DATA (Load, [BusNum, SMvar], AUXDEF, NO) {2 5}", "ignored"),
    ],
)
def test_what_is_left_out_or_doubtful_gets_a_warning(added, code):
    assert warnings_of(TWO_BUSES + added) == [(code, AFTER)]


@pytest.mark.parametrize(
    ("added", "words"),
    [
        (b"Load (BusNum, Status) {2 Shut}", "found 'Shut'"),
        (b"Load (Label, SMW) {mill 5}", "by its name or label"),
        (b"Branch (BusNumFrom, BusNumTo, Tap) {2 1 1.1}", "other order"),
        (b"Load (BusNum, SMW) {9 5}", "no bus 9"),
    ],
)
def test_a_row_without_a_meaning_is_refused_at_its_line(added, words):
    (error,) = errors_of(TWO_BUSES + added)
    assert words in error.message and error.line == AFTER


def test_a_file_that_is_cut_short_says_so():
    first_branch = HARBOUR.index(b"DATA (Branch")
    cuts = [cut for cut in range(80, len(HARBOUR) - 2, 7) if not HARBOUR[:cut].rstrip().endswith(b"}")]
    for cut in cuts:
        assert any("cut short" in error.message for error in errors_of(HARBOUR[:cut])), cut
    assert len(cuts) > 200 and [code for code, _ in warnings_of(HARBOUR[:first_branch])] == ["incomplete"]


def test_a_latex_file_is_refused_as_one(tmp_path):
    (tmp_path / "paper.aux").write_text("\\relax\n\\newlabel{fig:grid}{{1}{2}}\n")
    with pytest.raises(pfkit.PfkitError, match="LaTeX"):
        pfkit.read(tmp_path / "paper.aux")


def test_other_objects_are_kept_and_their_loss_is_reported():
    doc = pfkit.parse(HARBOUR)
    assert bytes(doc) == HARBOUR and doc["contingency"]["ctglabel"].tolist() == ["Mill line"]
    assert doc["subdata"].parent_kinds.tolist() == ["gen", "contingency"]
    losses = pfkit.write(pfkit.lower(doc), io.BytesIO(), format="raw")
    dropped = {d.record: d.count for d in losses if d.code == "dropped"}
    assert [dropped[kind] for kind in ("bus", "contingency", "subdata", "script")] == [5, 1, 2, 1]


def test_edits_keep_the_style_of_the_heading():
    doc = pfkit.parse(HARBOUR)
    doc["load"].set(1, smw=57.5, imw=2.0)
    doc["load"].append(busnum=2, id="X", smw=1.0)
    doc["gen"].remove(0)
    assert b"LoadZMVR,LoadIMW])" in bytes(doc) and b"BidCurve" not in bytes(doc)
    loads = read(bytes(doc)).loads
    assert loads["p_mw"].tolist() == [60, 57.5, 1] and loads["current_p_mw"].tolist() == [0, 2, 0]


@pytest.mark.parametrize("text", [HARBOUR, CONCISE, TWO_BUSES + b"Bus (Number, kV) {2 100}"], ids=range(3))
def test_an_updated_file_stores_the_solution(text):
    doc = pfkit.parse(text)
    solved = pfkit.solve(pfkit.lower(doc), controls={"voltage_taps", "switched_shunts"}).network
    assert pfkit.update(doc, solved) == []
    stored = read(bytes(doc))
    for table, columns in {
        "buses": ("vm_pu", "va_deg"),
        "generators": ("p_mw", "q_mvar"),
        "transformers": ("w1_ratio_pu",),
        "switched_shunts": ("b_mvar",),
    }.items():
        for column in columns:
            assert stored.tables[table][column] == pytest.approx(solved.tables[table][column], abs=1e-7)
    if text is HARBOUR:
        assert stored.transformers["w1_ratio_pu"][0] != read(text).transformers["w1_ratio_pu"][0]


def test_long_and_quoted_numbers_are_rounded_as_python_rounds_them():
    rng = np.random.default_rng(1)
    values = rng.normal(size=3000) * 10.0 ** rng.integers(-6, 9, 3000)
    words = [
        f"{float(f'{x:.17e}'):.{digits}f}"
        for x, digits in zip(values, rng.integers(8, 24, 3000), strict=True)
    ]
    words += [f"{2**53 + k}.{tail}000" for k in range(4) for tail in ("0", "5")] + [
        "-0." + "0" * 20,
        '" 1.5 "',
    ]
    text = "Load (SMW) {\n" + "\n".join(words) + "\n}\n"
    found = pfkit.parse(text.encode(), format="aux")["load"]["smw"]
    assert found.tolist() == [float(word.strip('"')) for word in words]


def test_a_table_with_commas_is_edited_with_commas():
    heading = b"DATA (Load,[BusNum,ID,SMW%s],AUXCSV)\n{\n"
    doc = pfkit.parse(b"Load (BusNum) {\n1\n}\n" + heading % b"" + b'2,"1",5\n3,"1",6\n}\n', format="aux")
    doc["load"].set(1, smvar=3.5)
    doc["load"].append(busnum=4, id="2", smw=1.5)
    assert bytes(doc).endswith(heading % b",SMvar" + b'2,"1",5,3.5\n3,"1",6,""\n4,"2",1.5,""\n}\n')


@pytest.mark.parametrize(
    "heading",
    [
        b"Load (BusNum\n, SMvar)",
        b'Load "peak-hour 1.2" (BusNum, SMvar)',
        b'DATA (Load, // [a]\n [BusNum, SMvar] // (b)\n, AUXDEF, "YES")',
    ],
)
def test_a_heading_may_have_comments_and_a_name(heading):
    assert read(TWO_BUSES + heading + b"{2 7}").loads["q_mvar"].tolist() == [7]


def test_the_first_of_a_series_may_end_in_0():
    table = b"XFCorrection (Number, Tap:0, Value:0, Tap:1, Value:1) {1 0.9 1.2 1.1 0.8}"
    assert read(TWO_BUSES + table).impedance_corrections["factor_real"].tolist() == [1.2, 0.8]


@pytest.mark.parametrize(
    ("added", "count"),
    [
        (b"Gen (BusNum, GenVoltSet:1) {1 115}", 1),
        (b"Gen (BusNum, GenVoltSet:1, GenVoltSet, MW) {1 110 1 50}", 0),
        (b'Gen (BusNum, RegBus, VoltSetTol) {1 "Mill_110" 0.01}', 2),
        (b'Gen (BusNum, RegBus, VoltSetTol) {1 "" 0}', 0),
        (b'Shunt (BusNum, StatusBranch, UseContinuousElement) {2 "1 2 1" "NO "}', 1),
        (b"Branch (BusNumFrom, BusNumTo, XFTapPos) {1 2 4}", 1),
    ],
)
def test_a_field_that_matters_and_is_not_read_gets_a_warning(added, count):
    assert warnings_of(TWO_BUSES + added) == [("not-modelled", AFTER)] * count


def test_loads_that_are_only_totals_of_their_buses_get_a_warning():
    totals = b"Bus (BusNum, BusLoadMW) {2 50}"
    assert warnings_of(TWO_BUSES + totals) == []
    assert warnings_of(TWO_BUSES.replace(b"Load", b"Other") + totals) == [("not-modelled", AFTER)]


@pytest.mark.parametrize(("taps", "shunts"), [("YES", "NO"), ("NO", "YES")])
def test_an_area_can_lock_its_taps_or_its_shunts(taps, shunts):
    net = read(HARBOUR + f"Area (AreaNum, BGAutoXF, BGAutoSS) {{1 {taps} {shunts}}}".encode())
    assert net.transformers["w1_control_enabled"][0] == (taps == "YES")
    assert net.switched_shunts["mode"][0] == ("discrete" if shunts == "YES" else "locked")


@pytest.mark.parametrize("way", folder_named("aux").format.respellings)
def test_each_respelling_changes_a_file_and_not_its_admittances(way):
    for text in (HARBOUR, fuzz.generate("aux", seed=0).content):
        doc = pfkit.parse(text, format="aux")
        folder_named("aux").format.respellings[way](doc)
        assert bytes(doc) != text
        assert read(bytes(doc)).ybus().toarray() == pytest.approx(read(text).ybus().toarray(), rel=1e-8)


def test_the_fuzzer_finds_a_wrong_conversion_from_a_transformers_own_bases(monkeypatch):
    read(HARBOUR)
    bases = folder_named("aux").module("branches").OwnBases
    convert = bases.on_system_base

    def spoilt(self, field, scale, offset=0.0):
        return convert(self, field, scale * (1.1 if field == "x" else 1.0), offset)

    monkeypatch.setattr(bases, "on_system_base", spoilt)
    outcome = fuzz.run("aux", runs=25, isolated=False)
    assert {failure.oracle for failure in outcome.failures} == {"equivalence"}


@pytest.mark.parametrize("line_end", [b"\n", b"  \r\n", b"\r"])
def test_a_text_of_several_lines_does_not_depend_on_the_line_ends(line_end):
    script = b"SCRIPT {\nLogClear;\n  LogShow;\n}\n".replace(b"\n", line_end)
    for engine in ("compiled", "reference"):
        assert (
            pfkit.parse(script, format="aux", engine=engine)["script"]["text"][0] == "LogClear;\n  LogShow;"
        )


def test_an_update_keeps_equipment_that_is_stated_by_its_power_at_the_stored_voltage():
    doc = pfkit.parse(
        TWO_BUSES
        + b"""Load (BusNum, ID, MW, Mvar, IMW, ZMvar) {2 B 30 25 20 15}
        Shunt (BusNum, ID, ShuntMode, Status, Mvar) {
        2 1 "Bus Shunt" Closed -10
        2 2 Fixed Open 40
        }"""
    )
    solved = pfkit.solve(pfkit.lower(doc)).network
    assert pfkit.update(doc, solved) == [] and solved.buses["vm_pu"][1] < 0.95
    net = read(bytes(doc))
    assert [net.loads["p_mw"][1], net.loads["q_mvar"][1]] == pytest.approx([30 - 20, 25 - 15])
    assert [net.shunts["b_mvar"][0], net.switched_shunts["b_mvar"][0]] == pytest.approx([-10, 40])
