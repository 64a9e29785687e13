"""Each connection code, seen as the admittance matrix between the transformer's buses."""

import numpy as np
import pytest

import pfkit
from pfkit.core.diagnostics import Report
from pfkit.studies.sequence import ZERO, SequenceNetworks

KV = (345, 138, 13.8)
N = 345 / 138
Z1, Z2, Z3, G1, G2, G3, NEUTRAL = 0.11, 0.9, 0.95, 0.01, 0.02, 0.03, 0.004
T1, T2, T3 = (Z1 + Z3 - Z2) / 2, (Z1 + Z2 - Z3) / 2, (Z2 + Z3 - Z1) / 2
SHARED = 3 * NEUTRAL * np.array([1 - N, N * (N - 1), N])  # The manual's, with N21 = 1 / N.
AUTO = 3 * G2 * np.array([-(N - 1) / N**2, (N - 1) / N, 1 / N])
AUTO_TEE = np.array([(N - 2) / (2 * N) * Z1, Z1 / 2, N / (N - 1) * Z2 - Z1 / 2])
STAR, GROUND = 4, 0

TWO_WINDINGS = {
    1: [(1, 2, Z1)],
    2: [(1, GROUND, Z1 + 3 * G1)],
    3: [(2, GROUND, Z1 + 3 * G1)],
    4: [],
    5: [(1, 2, Z1), (2, GROUND, 3 * G1)],
    6: [(1, GROUND, Z1), (2, GROUND, 3 * G1)],
    7: [(2, GROUND, Z1), (1, GROUND, 3 * G1)],
    8: [(1, 2, Z1), (1, GROUND, G1), (2, GROUND, G2)],
    9: [(1, STAR, Z1), (2, STAR, Z2), (STAR, GROUND, G1)],
    11: [(1, 2, Z1 + 3 * (G1 + G2) + 3 * NEUTRAL * (N - 1) ** 2)],
    12: [(1, GROUND, Z1 + 3 * G1)],
    13: [(2, GROUND, Z1 + 3 * G2)],
    14: [],
    15: [(1, 2, Z1 + 3 * G1), (2, GROUND, 3 * G2)],
    16: [(1, GROUND, Z1 + 3 * G1), (2, GROUND, Z2 + 3 * G2)],
    17: [(2, GROUND, Z1 + 3 * G2), (1, GROUND, Z2 + 3 * G1)],
    18: list(zip((1, 2, GROUND), [STAR] * 3, AUTO_TEE + AUTO, strict=True)),
    19: list(zip((1, 2, GROUND), [STAR] * 3, AUTO_TEE + AUTO, strict=True)),
    20: list(
        zip(
            (1, 2, GROUND),
            [STAR] * 3,
            np.add(SHARED, [Z1 / 2 + 3 * G1, Z1 / 2 + 3 * G2, Z2 - Z1 / 2]),
            strict=True,
        )
    ),
    21: [(1, 2, Z1 * (N - 1) / N + 3 * G2 * ((N - 1) / N) ** 2)],
    22: [(1, 2, Z1 * (N - 1) / N)],
}


def star(ends, legs):
    return [(end, STAR, leg) for end, leg in zip(ends, legs, strict=True)]


THREE_WINDINGS = {
    1: [*star((1, 2, 3), (Z1, Z2, Z3)), (STAR, GROUND, 3 * G1)],
    2: star((1, 2, GROUND), (Z1, Z2, Z3 + 3 * G1)),
    3: star((GROUND, 2, GROUND), (Z1 + 3 * G1, Z2, Z3)),
    4: [],
    5: [(1, 3, Z1 + Z3), (2, GROUND, Z2 + 3 * G2)],
    6: star((1, 2, 3), (Z1, Z2, Z3)),
    11: [*star((1, 2, 3), (T1, T2, T3)), (STAR, GROUND, 3 * G1)],
    12: star((1, 2, GROUND), np.add(SHARED, [T1 + 3 * G1, T2 + 3 * G2, T3])),
    13: star((GROUND, 2, GROUND), (T1, T2 + 3 * G2, T3)),
    14: [],
    15: [(1, 3, T1 + T3), (2, GROUND, T2 + 3 * G2)],
    16: star((1, 2, 3), np.add(SHARED, [T1 + 3 * G1, T2 + 3 * G2, T3 + 3 * G3])),
    17: star((1, 2, GROUND), np.add(AUTO, [T1, T2, T3])),
    18: [(1, 2, (N - 1) / N * Z3 - (N - 1) / N**2 * Z2 + Z1 / N)],
    143: [(1, GROUND, Z1 + Z3 + 3 * G1)],
    171: [*star((1, GROUND, 3), (Z1, Z2, Z3)), (2, GROUND, 3 * G1)],
    116: [*star((1, 2, GROUND), (Z1, Z2, 3 * G1)), (3, GROUND, Z3)],
}


def case(windings, record):
    """Each bus has a machine of 1 pu, so that the zero-sequence matrix has an inverse."""
    buses = "".join(f"{k}, 'BUS {k}', {KV[k - 1]}, 3\n" for k in range(1, windings + 1))
    machines = "".join(f"{k}, '1'\n" for k in range(1, windings + 1))
    transformer = "1, 2, 3, '1'\n0, .1, 50, 0, .2, 25, 0, .25, 20\n1\n1\n1\n"
    if windings == 2:
        transformer = "1, 2, 0, '1'\n0, .1, 50\n1\n1\n"
    raw = f"0, 100, 33\n\n\n{buses}0 / END OF BUS DATA\n0\n0\n{machines}0\n0\n{transformer}0\nQ\n"
    machines = machines.replace("\n", ", 0, 1.0, 1.0\n")
    seq = f"0, 33\n{machines}0\n0\n0\n0 / END OF ZERO SEQ. MUTUAL DATA\n{record}\n0\nQ\n"
    return pfkit.read(raw.encode(), seq.encode())


def admittances(net):
    network, size = SequenceNetworks(net, Report()).passive(ZERO), len(net.buses)
    z = np.array([network.impedances(node)[:size] for node in range(size)])
    return (1j * np.linalg.inv(z)).real - np.eye(size)


def reduced(elements, size):
    y = np.zeros((5, 5))
    for a, b, x in elements:
        y[[a, b, a, b], [a, b, b, a]] += np.array([1, 1, -1, -1]) / x
    y -= np.outer(y[STAR], y[STAR]) / (y[STAR, STAR] or 1)
    return y[1 : size + 1, 1 : size + 1]


@pytest.mark.parametrize(
    ("windings", "code"), [*((2, code) for code in TWO_WINDINGS), *((3, code) for code in THREE_WINDINGS)]
)
def test_the_circuit_of_each_code_is_read_and_written(windings, code, tmp_path):
    fields = [G1, Z1, G2, Z2, *([G3, Z3] if windings == 3 else []), NEUTRAL]
    record = f"1, 2, {3 * (windings == 3)}, '1', 1, 1, {code}, " + ", ".join(f"0, {x}" for x in fields)
    net = case(windings, record)
    expected = reduced((TWO_WINDINGS if windings == 2 else THREE_WINDINGS)[code], windings)
    assert admittances(net) == pytest.approx(expected, abs=1e-6)
    losses = [d for d in pfkit.write(net, tmp_path / "case.raw") if d.code == "dropped"]
    again = pfkit.read(tmp_path / "case.raw", tmp_path / "case.seq")
    assert admittances(again) == pytest.approx(expected, abs=1e-6)
    assert losses == []


@pytest.mark.parametrize(
    ("units", "expected"),
    [("2, 1", 0.2 + 3 * 2), ("1, 2", 0.1 + 3 * 4), ("1, 3", 0.1 + 3 * 2 * 100 / 138**2)],
)
def test_units(units, expected):
    net = case(2, f"1, 2, 0, '1', {units}, 13, 0, 0, 0, 0.1, 0, 2")
    assert 1 / admittances(net)[1, 1] == pytest.approx(expected)


def test_three_windings_have_a_base_for_each_pair():
    net = case(3, "1, 2, 3, '1', 2, 2, 12, 0, 0, 0, 0.1, 0, 0.01, 0, 0.1, 0, 0, 0, 0.1")
    legs = (0.2 + 0.5 - 0.4) / 2, (0.2 + 0.4 - 0.5) / 2 + 3 * 0.04, (0.4 + 0.5 - 0.2) / 2
    assert admittances(net) == pytest.approx(reduced(star((1, 2, GROUND), legs), 3))
    net.transformers["w3_in_service"] = False  # The delta is left out.
    assert admittances(net) == pytest.approx(reduced([(1, 2, legs[0] + legs[1])], 3), abs=1e-9)


def test_the_leakage_defaults_to_the_positive_sequence_and_lies_inside_the_tap():
    net = case(2, "1, 2, 0, '1', 1, 1, 12")
    net.transformers["w1_ratio_pu"] = 1.1
    assert 1 / admittances(net)[0, 0] == pytest.approx(0.1 * 1.1**2)


def test_a_reversed_winding_reverses_the_zero_sequence():
    net = case(2, "1, 2, 0, '1', 1, 1, 11")
    for angle, sign in ((180, 1), (120, -1), (10, -1)):
        net.transformers["w1_angle_deg"] = angle
        assert admittances(net)[0, 1] == pytest.approx(sign * 10)


@pytest.mark.parametrize(
    ("record", "warning"),
    [
        ("1, 2, 0, '1', 1, 1, 1, 0, 0.5, 0, 0.1", ("ignored", "xg1")),
        ("2, 1, 0, '1', 1, 1, 12", ("guessed", "cc")),
        ("1, 2, 0, '1', 1, 1, 20", ("guessed", "cc")),
        ("1, 2, 0, '9', 1, 1, 12", ("unmatched", None)),
    ],
)
def test_doubts_are_reported(record, warning):
    assert [(d.code, d.field) for d in case(2, record).diagnostics if d.severity == "warning"] == [warning]


@pytest.mark.parametrize(
    ("windings", "record"), [(2, "1, 2, 0, '1', 1, 1, 32"), (3, "1, 2, 3, '1', 1, 1, 181")]
)
def test_an_unknown_code_is_refused(windings, record):
    with pytest.raises(pfkit.PfkitError, match="field cc"):
        case(windings, record)
