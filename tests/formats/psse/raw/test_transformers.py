"""Each transformer is described in ohms and volts, and then entered under every code."""

import itertools

import numpy as np
import pytest

from tests.formats.psse.raw.cases import errors, raw33, read33, warnings

BASE_KV = np.array([230.0, 115.0, 13.8])
NOMINAL_KV = np.array([220.0, 121.0, 13.2])
TAP_KV = np.array([231.0, 118.0, 13.5])
ANGLE_DEG = np.array([5.0, -2.0, 30.0])
PAIR_MVA = np.array([250.0, 60.0, 80.0])
PAIR_PU = np.array([0.003 + 0.11j, 0.004 + 0.07j, 0.005 + 0.13j])  # On the pair's base.
NO_LOAD_W, EXCITING_PU = 90e3, 0.004


def magnetising_siemens():
    conductance = NO_LOAD_W / (NOMINAL_KV[0] * 1e3) ** 2
    magnitude = EXCITING_PU * PAIR_MVA[0] / NOMINAL_KV[0] ** 2
    return conductance - 1j * np.sqrt(magnitude**2 - conductance**2)


def block(cw, cz, cm, windings, status=1):
    windv = {1: TAP_KV / BASE_KV, 2: TAP_KV, 3: TAP_KV / NOMINAL_KV}[cw]
    on_system = PAIR_PU * 100 / PAIR_MVA
    r = {1: on_system.real, 2: PAIR_PU.real, 3: PAIR_PU.real * PAIR_MVA * 1e6}[cz]
    x = {1: on_system.imag, 2: PAIR_PU.imag, 3: np.abs(PAIR_PU)}[cz]
    admittance = magnetising_siemens() * BASE_KV[0] ** 2 / 100
    mag1, mag2 = (admittance.real, admittance.imag) if cm == 1 else (NO_LOAD_W, EXCITING_PU)
    lines = [
        f"1,2,{3 if windings == 3 else 0},'1',{cw},{cz},{cm},{mag1},{mag2},2,'T',{status}",
        ",".join(f"{r[k]},{x[k]},{PAIR_MVA[k]}" for k in range(3 if windings == 3 else 1)),
        *(f"{windv[k]},{NOMINAL_KV[k]},{ANGLE_DEG[k]}" for k in range(windings)),
    ]
    return "\n".join(lines)


def expected_ybus(windings, open_leg=None):
    """Ideal windings on a core of one kV a turn, in siemens, and then in per unit."""
    z12, z23, z31 = PAIR_PU / PAIR_MVA
    turns = TAP_KV * np.exp(1j * np.radians(ANGLE_DEG))
    core = np.zeros((3, 3), complex)
    if windings == 2:
        turns[1] = TAP_KV[1]  # ANG2 has no effect with two windings.
        core[:2, :2] = np.array([[1, -1], [-1, 1]]) / z12
    else:
        legs = 2 / np.array([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12])
        if open_leg is not None:
            legs[open_leg] = 0
        core = np.diag(legs) - np.outer(legs, legs) / legs.sum()
    siemens = core / np.outer(turns.conj(), turns)
    siemens[0, 0] += magnetising_siemens() * (open_leg != 0)
    return siemens * np.outer(BASE_KV, BASE_KV) / 100


@pytest.mark.parametrize(
    ("cw", "cz", "cm", "windings"), list(itertools.product((1, 2, 3), (1, 2, 3), (1, 2), (2, 3)))
)
def test_every_code_gives_the_same_admittances(cw, cz, cm, windings):
    net = read33(transformer=block(cw, cz, cm, windings))
    assert net.ybus().toarray() == pytest.approx(expected_ybus(windings), abs=1e-9)
    assert not net.diagnostics


@pytest.mark.parametrize(("status", "leg"), [(4, 0), (2, 1), (3, 2)])
def test_the_status_opens_one_leg(status, leg):
    net = read33(transformer=block(2, 3, 2, 3, status))
    assert net.ybus().toarray() == pytest.approx(expected_ybus(3, leg), abs=1e-9)


@pytest.mark.parametrize(
    ("cw", "winding", "ratio"), [(1, ",", 1), (2, ",", 1), (3, ",220", 220 / 230), (3, "1.05,0", 1.05)]
)
def test_default_winding_voltages(cw, winding, ratio):
    net = read33(transformer=f"1,2,0,'1',{cw}\n0,0.1\n{winding}\n,")
    assert net.transformers["w1_ratio_pu"] == pytest.approx([ratio])
    assert net.transformers["w2_ratio_pu"] == pytest.approx([1])


def test_a_winding_in_kv_needs_a_base_voltage():
    (error,) = errors(
        raw33(bus="1,'A',0.0,3\n2,'B',115.0", transformer="1,2,0,'1',2\n0,0.1\n230\n115"), format="raw"
    )
    assert (error.code, error.line, error.field) == ("bad-value", 11, "ibus")


def test_codes_of_zero_are_taken_as_one_with_a_warning():
    net = read33(transformer="1,2,0,'1',0,0,0\n0,0.1,50\n1.05\n1")
    assert (net.transformers["x_pu"][0], net.transformers["w1_ratio_pu"][0]) == (0.1, 1.05)
    assert warnings(net) == ["guessed"] * 3


def test_a_voltage_control_in_kv():
    row = read33(
        transformer="1,2,0,'1',2\n0,0.1\n230,0,0,0,0,0,-1,-3,253,207,1.03,1.01,17\n115"
    ).transformers.row(0)
    assert [row[f"w1_ratio_{end}_pu"] for end in ("max", "min", "step")] == pytest.approx([1.1, 0.9, 0.0125])
    assert (row["w1_control"], row["w1_control_enabled"]) == ("voltage", False)
    assert (row["w1_regulated_bus"], row["w1_regulated_side"], row["w1_v_min_pu"]) == (3, "own", 1.01)


def test_a_phase_shifter_has_limits_in_degrees_whatever_cw_says():
    row = read33(transformer="1,2,0,'1',2\n0,0.1\n230,0,4,0,0,0,3,0,30,-20,55,45\n115").transformers.row(0)
    assert (row["w1_control"], row["w1_angle_max_deg"], row["w1_angle_min_deg"]) == ("mw", 30, -20)
    assert (row["w1_flow_max_mva"], row["w1_flow_min_mva"]) == (55, 45)


@pytest.mark.parametrize(("table", "factor"), [("1,0.9,0.8,1.1,1.2,0,0", 1.1), ("1,-20,1.4,0,1,20,1.4", 1.2)])
def test_a_correction_table_follows_the_ratio_or_the_angle_by_its_range(table, factor):
    net = read33(transformer="1,2,0\n0,0.1\n1.05,0,10,0,0,0,0,0,1.1,0.9,1.1,0.9,33,1\n1", correction=table)
    assert net.ybus()[1, 1] == pytest.approx(1 / (0.1j * factor))
