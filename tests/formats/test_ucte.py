"""UCTE-DEF, against a calculation in ohms and against PowSyBl."""

from pathlib import Path

import numpy as np
import pytest

import pfkit

CORPUS = Path(__file__).parents[2] / "corpus"
BORDER = CORPUS / "ucte/border.uct"
TEXT = BORDER.read_bytes()


def kilovolts(net, controls="none"):
    buses = pfkit.solve(net, controls=controls).buses
    return buses["vm_pu"] * net.buses["base_kv"] * np.exp(1j * np.radians(buses["va_deg"]))


def powsybl_kilovolts(path):
    pypowsybl = pytest.importorskip("pypowsybl")
    peer = pypowsybl.network.load(str(path))
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-9"},
    )
    assert pypowsybl.loadflow.run_ac(peer, parameters)[0].status.name == "CONVERGED"
    buses = peer.get_bus_breaker_view_buses()
    return dict(zip(buses.index, buses.v_mag * np.exp(1j * np.radians(buses.v_angle)), strict=True))


def warnings_of(text):
    return [(d.code, d.line) for d in pfkit.read(text).diagnostics if d.severity == "warning"]


def test_the_220_kv_node_draws_its_load_through_the_tapped_transformer():
    kv = kilovolts(pfkit.read(BORDER))
    inner = kv[3] * 400 / (231 * (1 - 2 * 0.0125))
    current_ka = (kv[1] - inner) / (0.8 + 60j) - inner * (0.9 - 4j) * 1e-6
    assert inner * np.conj(current_ka) == pytest.approx(150 - 20 + 1j * (45 - 5), abs=1e-5)
    assert abs(kv[[0, 4]]) == pytest.approx([400, 395]) and kv[1] == kv[2]


def test_signs_limits_and_countries():
    net = pfkit.read(BORDER)
    hill = net.generators.row(0)
    assert [hill[name] for name in ("p_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")] == [300, 600, -250, 250]
    assert net.areas["name"].tolist() == ["AT", "SI", "XX"] and net.buses["area"][-1] == 3
    assert net.lines["in_service"].tolist() == [True, False, True, True, True]
    assert net.lines["rate1_mva"][0] == pytest.approx(3**0.5 * 380 * 2)
    assert warnings_of(TEXT) == []


def test_the_regulations_hold_their_targets_when_switched_on():
    solution = pfkit.solve(pfkit.read(BORDER), controls={"voltage_taps", "phase_shifters"})
    assert solution.buses["vm_pu"][3] * 220 == pytest.approx(225, abs=220 * 0.0125 / 2)
    assert solution.transformers["p_from_mw"][1] == pytest.approx(50, abs=0.5)  # It enters at node 2.


@pytest.mark.parametrize("case", ["ucte/border.uct", "raw/five_bus.raw", "cdf/six_bus.cdf"])
def test_powsybl_agrees_on_a_written_file(case, tmp_path):
    solved = pfkit.solve(pfkit.read(CORPUS / case), controls="none")
    pfkit.write(solved.network, tmp_path / "out.uct")
    assert pfkit.solve(pfkit.read(tmp_path / "out.uct"), controls="none").buses["vm_pu"] == pytest.approx(
        solved.buses["vm_pu"], abs=2e-4
    )
    for path in (tmp_path / "out.uct", BORDER):
        net, peer = pfkit.read(path), powsybl_kilovolts(path)
        own = {code: kv for code, kv in zip(net.buses["name"], kilovolts(net), strict=True) if code[0] != "X"}
        assert len(own) >= 5 and own == pytest.approx({code: peer[code] for code in own}, abs=1e-4)


def test_writing_reports_what_the_format_lacks(tmp_path):
    losses = pfkit.write(pfkit.read(CORPUS / "raw/five_bus.raw"), tmp_path / "out.uct")
    found = {(loss.code, loss.record, loss.field) for loss in losses}
    assert {("approximated", "buses", "base_kv"), ("renamed", "buses", "name")} <= found
    assert any(loss.record == "shunts" and "added to the load" in loss.message for loss in losses)


def test_codes_place_names_and_taps_survive_writing(tmp_path):
    pfkit.write(pfkit.read(BORDER), tmp_path / "out.uct")
    before, after = pfkit.parse(BORDER), pfkit.parse(tmp_path / "out.uct")
    for name in ("code", "name", "status", "type", "p_gen", "plant"):
        assert after["node"][name].tolist() == before["node"][name].tolist()
    assert after["regulation"].row(0) | {"p": 0} == before["regulation"].row(0) | {"p": 0}


def test_the_largest_regulating_plant_is_the_slack_where_there_is_none():
    text = TEXT.replace(b"0 3 400.00", b"0 2 400.00").replace(b" -180.0", b" -380.0")
    net = pfkit.read(text)
    assert net.buses["name"][net.buses["kind"] == "swing"].tolist() == ["LPORT_11"]
    assert warnings_of(text) == [("guessed", 10)]


def test_a_line_between_two_levels_keeps_its_ohms():
    kv = kilovolts(pfkit.read(TEXT.replace(b"##C\n", b"OTOWN_11 OTOWN_21 2 0 0.0000 900.00\n##C\n")))
    inner = kv[3] * 400 / (231 * 0.975)
    through_transformer = inner * np.conj((kv[1] - inner) / (0.8 + 60j) - inner * (0.9 - 4j) * 1e-6)
    assert through_transformer + kv[3] * np.conj((kv[1] - kv[3]) / 900j) == pytest.approx(130 + 40j, abs=1e-5)


def test_an_edit_changes_only_its_columns():
    document = pfkit.parse(BORDER)
    document["regulation"].set(0, ratio_tap=3)
    assert bytes(document) == TEXT.replace(b"  9  -2", b"  9   3")


def test_a_cut_before_the_regulations_or_inside_a_number_is_told():
    for length in (*range(40, TEXT.index(b"##R") + 3, 23), TEXT.index(b"-2 225") + 5):
        try:
            diagnostics = pfkit.read(TEXT[:length]).diagnostics
        except pfkit.PfkitError as error:
            diagnostics = error.diagnostics
        assert len(TEXT[:length].splitlines()) in [d.line for d in diagnostics if d.severity != "note"], (
            length
        )


def two_buses(kind="load", va_deg=0.0):
    net = pfkit.Network()
    net.buses.append(number=[1, 2], base_kv=380, kind=["swing", kind], va_deg=[0, va_deg])
    net.generators.append(bus=1)
    return net


def through_a_file(net, folder):
    losses = pfkit.write(pfkit.solve(net).network, folder / "out.uct")
    return pfkit.read(folder / "out.uct"), {(loss.code, loss.field) for loss in losses}


def test_a_second_swing_bus_at_another_angle_keeps_its_output(tmp_path):
    net = two_buses("swing", va_deg=10)
    net.generators.append(bus=2, q_max_mvar=1, q_min_mvar=-1)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.1)
    twin, losses = through_a_file(net, tmp_path)
    assert pfkit.solve(twin).lines["p_to_mw"][0] == pytest.approx(1000 * np.sin(np.radians(10)), abs=0.01)
    assert abs(kilovolts(twin, "file")) == pytest.approx([380, 380]) and ("approximated", "kind") in losses


@pytest.mark.parametrize("angle_deg", [180, -180, 179.9])
def test_a_shift_of_half_a_turn_is_kept(angle_deg, tmp_path):
    net = two_buses()
    net.transformers.append(from_bus=2, to_bus=1, x_pu=0.1, w1_angle_deg=angle_deg)
    twin, losses = through_a_file(net, tmp_path)
    assert twin.transformers["w1_angle_deg"][0] == pytest.approx(angle_deg, abs=0.003)
    assert ("approximated", "w1_angle_deg") not in losses


def test_powsybl_takes_the_order_codes(tmp_path):
    net = two_buses()
    net.lines.append(from_bus=1, to_bus=2, circuit=["a", "&"], x_pu=0.1)
    net.loads.append(bus=2, p_mw=100)
    assert ("renamed", "circuit") in through_a_file(net, tmp_path)[1]
    far_kv = powsybl_kilovolts(tmp_path / "out.uct")["D0000211"]
    assert np.sin(-2 * np.angle(far_kv)) / 2 == pytest.approx(0.05)  # With no Mvar, P X = sin(2 angle) / 2.
