"""Branches and transformers, against admittances worked out from their circuits."""

import numpy as np
import pytest
from pytest import approx

import pfkit
from tests.formats.epc.cases import branch, read, transformer, warnings


def block(net, *buses):
    rows = [bus - 1 for bus in buses]
    return net.ybus().toarray()[np.ix_(rows, rows)]


def two_port(z, t1=1.0, t2=1.0, charging=0.0):
    """From bus, ideal ratio t1, a pi section, ideal ratio t2, to bus."""
    inner = np.array([[1, -1], [-1, 1]]) / z + np.eye(2) * 0.5j * charging
    ratios = np.diag([1 / t1, 1 / t2])
    return ratios.conj() @ inner @ ratios


def without(matrix, inner):
    """Kron's reduction."""
    outer = [k for k in range(len(matrix)) if k not in inner]
    return np.linalg.inv(
        np.linalg.inv(matrix + 1j * np.diag(np.isin(range(len(matrix)), outer)))[np.ix_(outer, outer)]
    ) - 1j * np.eye(len(outer))


def test_ohms_and_microsiemens_are_on_the_bus_and_system_bases():
    net = read("sbase 50", branch=branch(1, 2, r=10.58, x=105.8, b=200, ohms=1))
    assert block(net, 1, 2) == approx(two_port(0.01 + 0.1j, charging=200e-6 * 1058))
    assert warnings(net.diagnostics) == [("guessed", "b")]


def test_ohms_without_a_base_voltage_are_refused():
    with pytest.raises(pfkit.PfkitError, match="need a base voltage"):
        read(bus='1 "A" 0 : 0\n2 "B" 0 : 1', branch=branch(1, 2, ohms=1))


def test_sections_are_in_series_with_a_shunt_at_an_inner_point():
    sections = [branch(1, 2, sec=2, x=-0.03), branch(1, 2, sec=1, r=0.01, b=0.2), branch(1, 2, ck="2", x=0.5)]
    net = read(branch=sections, shunt='1 ! ! "t" 2 ! ! "1" 1 "" : 1 1 1 0.0 -0.4')
    chain = np.zeros((3, 3), complex)
    chain[:2, :2] += two_port(0.01 + 0.1j, charging=0.2)
    chain[1:, 1:] += two_port(-0.03j)
    chain[1, 1] -= 0.4j
    assert block(net, 1, 2) == approx(without(chain, [1]) + two_port(0.5j))
    assert (len(net.buses), len(net.shunts)) == (4, 0)


def test_equal_circuits_without_sections_are_parallel():
    assert block(read(branch=[branch(1, 2), branch(1, 2)]), 1, 2) == approx(two_port(0.05j))


def test_a_repeated_section_is_refused():
    with pytest.raises(pfkit.PfkitError, match="its own number"):
        read(branch=[branch(1, 2, sec=sec) for sec in (1, 2, 2)])


def test_a_bypassed_section_has_no_impedance():
    net = read(branch=[branch(1, 2), branch(1, 2, sec=2, x=-0.04, st=2)])
    assert block(net, 1, 2) == approx(two_port(0.1j), rel=1e-5)


@pytest.mark.parametrize(
    ("first", "id", "second", "sec", "column", "row"),
    [(1, "f", 2, 1, "from", 0), (2, "F1", 1, 2, "to", 1), (2, "t", 1, 0, "from", 0), (1, "t", 2, 0, "to", 1)],
)
def test_a_line_shunt_finds_its_end(first, id, second, sec, column, row):
    shunt = f'{first} ! ! "{id}" {second} ! ! "1" {sec} "" : 1 1 1 0.0 -0.3'
    lines = read(branch=[branch(1, 2), branch(1, 2, sec=2)], shunt=shunt).lines
    assert lines[f"{column}_b_pu"][row] == lines["from_b_pu"].sum() + lines["to_b_pu"].sum() == -0.3


def test_a_line_shunt_without_its_branch_stays_at_its_bus():
    net = read(shunt='1 ! ! "t" 2 ! ! "1" 1 "" : 1 1 1 0.0 -0.3')
    assert (net.shunts["bus"][0], net.shunts["b_mvar"][0]) == (2, -30)
    assert warnings(net.diagnostics) == [("unmatched", "t_bus")]


def test_taps_on_a_branch_make_it_a_transformer():
    net = read(branch=[branch(1, 2, tf=1.05, b=0.1), branch(3, 4, tt=1)])
    assert block(net, 1, 2) == approx(two_port(0.1j, 1.05, charging=0.1))
    assert (len(net.lines), len(net.transformers)) == (1, 1)


def test_two_windings_off_nominal_in_every_way():
    taps = {"tapp": 1.025, "tapfp": 0.98, "tapfs": 1.05, "vnomp": 220, "vnoms": 121, "anglp": 12}
    net = read(transformer=transformer(2, 3, tbase=250, psr=0.005, psx=0.125, gmag=0.002, bmag=-0.01, **taps))
    t1, t2 = 1.005 * 220 / 230 * np.exp(1j * np.radians(12)), 1.05 * 121 / 115
    assert block(net, 2, 3) == approx(two_port(0.002 + 0.05j, t1, t2) + np.eye(2) * (0.0025 - 0.0125j))


def test_zeros_mean_nominal_and_it_is_still_a_transformer():
    net = read(transformer=transformer(2, 3, tbase=0, tapp=0, tapfp=0, tapfs=0))
    assert block(net, 2, 3) == approx(two_port(0.1j))
    assert len(net.transformers) == 1


def test_a_transformer_in_ohms_is_referred_to_its_primary():
    net = read(transformer=transformer(2, 3, tbase=40, psx=48.4, vnomp=220, ohms=1))
    assert block(net, 2, 3) == approx(two_port(0.1j, 220 / 230))


@pytest.mark.parametrize(
    ("status", "closed"), [(1, (0, 1, 2)), (2, (0, 2)), (3, (0, 1)), (4, (1, 2)), (0, ())]
)
@pytest.mark.parametrize("star", [0, 1])
def test_three_windings_on_their_own_bases(status, closed, star):
    pairs = {"tbase": 200, "psx": 0.2, "tbasept": 50, "ptx": 0.09, "tbasets": 25, "tsx": 0.03}
    taps = {"tapp": 1.02, "tapfs": 0.97, "tapft": 1.01, "vnomt": 14.4, "anglt": -30}
    net = read(transformer=transformer(2, 3, tert=4, star=star, st=status, **pairs, **taps))
    legs = [0.08j, 0.02j, 0.10j]  # From the pairs 0.10, 0.18 and 0.12 on 100 MVA.
    ratios = [1.02, 0.97, 1.01 * 14.4 / 13.8 * np.exp(1j * np.radians(-30))]
    whole = np.zeros((4, 4), complex)
    for leg in closed:
        whole[np.ix_([leg, 3], [leg, 3])] += two_port(legs[leg], ratios[leg])
    if star:
        assert block(net, 2, 3, 4, 1) == approx(whole)
    else:
        assert block(net, 2, 3, 4) == approx(without(whole, [3]) if closed else whole[:3, :3], abs=1e-9)


def test_tap_limits_are_on_the_rated_voltage_and_the_step_loses_its_sign():
    row = read(transformer=transformer(2, 3, type=12, reg=3, vnomp=253, step=-0.01)).transformers.row(0)
    assert (row["w1_control"], row["w1_regulated_bus"], row["w1_v_max_pu"]) == ("voltage", 3, 1.05)
    assert [row[f"w1_ratio_{part}_pu"] for part in ("max", "min", "step")] == approx([1.21, 0.99, 0.011])


def test_a_phase_shifter_has_degrees_and_megawatts():
    record = transformer(1, 2, type=4, tmax=30, tmin=-20, step=-0.5, vtmax=85, vtmin=80)
    row = read(transformer=record).transformers.row(0)
    assert [row[f"w1_angle_{part}_deg"] for part in ("max", "min", "step")] == [30, -20, 0.5]
    assert (row["w1_control"], row["w1_flow_min_mva"], row["w1_flow_max_mva"]) == ("mw", 80, 85)


def test_an_impedance_table_follows_the_moving_tap_whatever_the_rated_voltage():
    records = [transformer(1, 3, table=7, tapp=1.05, vnomp=253), transformer(2, 4, table=7, tapp=0.95)]
    net = read(transformer=records, z_table="7 0 0.9 0.8 1.0 1.0 1.1 1.4 0 0")
    assert block(net, 1, 3) == approx(two_port(0.12j, 1.05 * 1.1))
    assert block(net, 2, 4) == approx(two_port(0.09j, 0.95))


def test_an_impedance_table_may_follow_the_angle():
    net = read(transformer=transformer(1, 2, table=1, anglp=-10), z_table="1 1 -40 2.0 0 1.0 40 2.0")
    assert block(net, 1, 2) == approx(two_port(0.125j, np.exp(1j * np.radians(-10))))


def test_a_line_without_impedance_is_not_a_short_circuit():
    net = read(line='1 ! ! 2 ! ! "1" 1 "" : 1 "POLE" 3.0')
    assert (net.lines["in_service"].tolist(), warnings(net.diagnostics)) == ([False], [("not-modelled", "x")])


@pytest.mark.parametrize(
    ("fields", "said"),
    [({"bmag": -0.02}, ("inferred", "bmag")), ({"type": 2, "reg": 3, "tmax": 0}, ("guessed", "tmax"))],
)
def test_a_reading_of_ours_is_reported(fields, said):
    net = read(transformer=transformer(1, 3, **fields))
    assert said in [(d.code, d.field) for d in net.diagnostics]
