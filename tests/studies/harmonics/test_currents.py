"""Currents in ties, and the zero sequence of transformers at a harmonic order."""

import numpy as np
import pytest

import pfkit
from tests.studies.harmonics.cases import codes, impedance, radial, spectrum


def through_second_line(x_pu, source):
    net = radial(r_pu=0.01)
    net.settings.zero_impedance_pu = 0.0
    spectrum(net, "grid", [(1, 100, 0), (5, 2, 30)], quantity="voltage")
    net.buses.append(number=3, base_kv=13.8)
    net.lines.append(from_bus=2, to_bus=3, x_pu=x_pu, x0_pu=x_pu)
    net.shunts.append(bus=2, b_mvar=5.0)
    net.loads.append(bus=3, id="L", p_mw=30, connection="grounded_wye")
    net.loads.append(bus=3, id="S", p_mw=20, q_mvar=5, **source)
    currents = pfkit.harmonics(net, highest_order=7).currents
    own = currents[currents["to_bus"] == 3]
    return own["current_pu"] * np.exp(1j * np.radians(own["angle_deg"]))


@pytest.mark.parametrize(
    "source",
    [
        {"current_spectrum": "2_pulse_current"},
        {"voltage_spectrum": "grid"},
        {"voltage_spectrum": "grid", "harmonic_model": "series"},
    ],
)
def test_a_tie_carries_what_a_very_short_line_would(source):
    assert through_second_line(0.0, source) == pytest.approx(through_second_line(1e-6, source), rel=1e-3)


def test_an_earthing_transformer_is_a_resistance_and_an_inductance_in_series():
    net = radial()
    net.buses.append(number=3, base_kv=4.0)
    windings = {"w1_connection": "delta", "w2_connection": "delta"}
    net.transformers.append(
        from_bus=2, to_bus=3, x_pu=0.1, w2_earthing_r_pu=0.5, w2_earthing_x_pu=0.2, **windings
    )
    assert impedance(net, 3, 9, sequence="zero") == pytest.approx(0.5 + 1.8j)


def test_a_scan_of_many_buses_is_that_of_a_ladder():
    net = radial()
    for bus in range(3, 13):
        net.buses.append(number=bus, base_kv=13.8)
        net.lines.append(from_bus=bus - 1, to_bus=bus, x_pu=0.1)
    scan = pfkit.impedance_scan(net, orders=5).impedances
    assert scan["x_pu"] == pytest.approx(0.5 * np.arange(1, 13))
    assert scan["z_ohm"] == pytest.approx(0.5 * np.arange(1, 13) * 13.8**2 / 100)


def test_doubtful_data_is_named():
    net = radial()
    spectrum(net, "in_pu", [(1, 1, 0), (5, 0.2, 0)])
    net.buses.append(number=3, base_kv=4.0)
    net.transformers.append(from_bus=2, to_bus=3, x_pu=0.1, vector_group="Dyn1")
    net.loads.append(bus=3, p_mw=10, current_spectrum="in_pu")
    assert codes(pfkit.harmonics(net).diagnostics) == {"guessed", "no-phase-shift"}
