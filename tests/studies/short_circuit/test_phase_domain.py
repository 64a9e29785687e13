"""Unbalanced faults against a circuit of single-phase coils and neutrals, in kilovolts and ohms."""

import numpy as np
import pytest

import pfkit
from tests.studies.short_circuit.cases import phasors

KV = np.array([220.0, 110.0, 20.0])
RATIOS, LEGS = np.array([1.04, 0.97, 1.02]), np.array([0.07, 0.02, 0.11])
OWN_NEUTRAL_OHM, SHARED_NEUTRAL_OHM, LOAD_MW = 2.0, 15.0, 10.0
TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
MACHINE_PU = np.array([0.05j, 0.2j, 0.25j])
NAMES = {"YN": "grounded_wye", "Y": "wye", "D": "delta"}
SHARED = 12  # The nodes are nine phases, three neutrals, and this one.


def network(windings, turn_deg):
    """A machine at bus 0, and a grounded load at each bus of a transformer."""
    net = pfkit.Network()
    x1, x2, x3 = LEGS
    columns = {"x_pu": x1 + x2, "x23_pu": x2 + x3, "x31_pu": x3 + x1, "neutral_r_ohm": SHARED_NEUTRAL_OHM}
    for k, (letters, sign) in enumerate(windings):
        angle = turn_deg - 30 * (letters == "D") + 180 * (sign < 0)
        net.buses.append(number=k, base_kv=KV[k], kind="load" if k else "swing")
        net.loads.append(bus=k, admittance_p_mw=LOAD_MW, connection="grounded_wye")
        own = {"connection": NAMES[letters], "ratio_pu": RATIOS[k], "angle_deg": angle}
        own["grounding_x_pu"] = OWN_NEUTRAL_OHM * 100 / KV[k] ** 2
        columns |= {f"w{k + 1}_{name}": value for name, value in own.items()}
    net.transformers.append(from_bus=0, to_bus=1, tertiary_bus=2, **columns)
    net.generators.append(bus=0, **{f"x{s}_pu": z.imag for s, z in enumerate(MACHINE_PU)})
    return net


def circuit(windings):
    y = np.zeros((14, 14), complex)  # The last node is the earth.

    def join(first, second, siemens):
        y[np.ix_([first, second], [first, second])] += siemens * np.array([[1, -1], [-1, 1]])

    legs = 1 / (1j * LEGS)
    between = np.diag(legs) - np.outer(legs, legs) / legs.sum()
    for phase in range(3):
        coils = np.zeros((3, 14))
        for k, (letters, sign) in enumerate(windings):
            end, kv = (3 * k + (phase + 1) % 3, KV[k]) if letters == "D" else (9 + k, KV[k] / np.sqrt(3))
            coils[k, [3 * k + phase, end]] = np.array([sign, -sign]) / (kv * RATIOS[k])
            join(3 * k + phase, -1, LOAD_MW / KV[k] ** 2)
        y += coils.T @ between @ coils * 100 / 3
    for k, (letters, _) in enumerate(windings):
        join(9 + k, SHARED if k < 2 else -1, 1 / (1j * OWN_NEUTRAL_OHM) if letters == "YN" else 1e-10)
    join(SHARED, -1, 1 / SHARED_NEUTRAL_OHM)
    y[:3, :3] += TO_PHASES @ np.diag(100 / KV[0] ** 2 / MACHINE_PU) @ np.linalg.inv(TO_PHASES)
    return y, join


@pytest.mark.parametrize(
    ("kind", "pairs"), [("slg", [(3, -1)]), ("ll", [(4, 5)]), ("llg", [(4, 5), (5, -1)])]
)
@pytest.mark.parametrize(
    ("windings", "turn_deg"),
    [
        ((("YN", 1), ("YN", 1), ("D", 1)), 0),
        ((("YN", 1), ("YN", -1), ("D", 1)), 30),
        ((("YN", 1), ("YN", 1), ("YN", 1)), 0),
        ((("D", 1), ("YN", 1), ("YN", -1)), 30),
        ((("Y", 1), ("YN", 1), ("D", -1)), 0),
        ((("YN", 1), ("D", 1), ("Y", 1)), 0),
    ],
)
def test_voltages_round_a_transformer_of_three_windings(windings, turn_deg, kind, pairs):
    y, join = circuit(windings)
    source = np.append(TO_PHASES[:, 1], np.zeros(10))
    source *= KV[0] / np.sqrt(3) / np.linalg.solve(y[:-1, :-1], source)[0]
    for first, second in pairs:
        join(first, second, 1e6)
    expected = np.linalg.solve(y[:-1, :-1], source)[:9].reshape(3, 3) / KV[:, None] * np.sqrt(3)

    study = pfkit.short_circuit(network(windings, turn_deg), kind=kind, buses=[])
    voltages = study.at(1).voltages
    found = np.column_stack([phasors(voltages, f"v{phase}") for phase in "abc"])
    assert found == pytest.approx(expected, abs=1e-4)
