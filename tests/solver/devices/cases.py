"""Small networks with one device, and the textbook's converter equations."""

import numpy as np
import pytest

import pfkit
from tests.solver.cases import grid

K = 3 * np.sqrt(2) / np.pi
BRIDGE = {"bridges": 2, "commutating_x_ohm": 6.0, "ac_base_kv": 100.0, "ratio_pu": 2.1}


def stiff_buses(*voltages):
    """Swing buses with no line between them, so that a device sees exactly these voltages."""
    net = grid(len(voltages))
    net.buses["kind"] = ["swing"] * len(voltages)
    for bus in range(2, len(voltages) + 1):
        net.generators.append(bus=bus)
    net.generators["v_set_pu"] = voltages
    return net


def add_two_terminal(net, buses=(1, 2), rectifier=(), inverter=(), r_ohm=10.0, name="L", **system):
    """500 MW at the rectifier, and 500 kV at the inverter."""
    net.dc_systems.append(name=name, **system)
    for number in (1, 2):
        net.dc_buses.append(system=name, number=number)
    net.dc_lines.append(system=name, from_dc_bus=1, to_dc_bus=2, r_ohm=r_ohm)
    sending = {"role": "rectifier", "control": "power", "p_set_mw": 500.0}
    receiving = {"role": "inverter", "control": "voltage", "v_set_kv": 500.0, "angle_min_deg": 15.0}
    for number, fields in ((1, sending | dict(rectifier)), (2, receiving | dict(inverter))):
        net.converters.append(system=name, bus=buses[number - 1], dc_bus=number, **BRIDGE | fields)
    return net


def bridge_kv(vm, angle_deg, current_ka, tap=1.0):
    """The DC voltage of ``BRIDGE``."""
    return 2 * (K * 210 * vm / tap * np.cos(np.radians(angle_deg)) - 3 / np.pi * 6 * current_ka)


def angle_deg(vm, dc_kv, current_ka, tap=1.0):
    return np.degrees(np.arccos((dc_kv / 2 + 3 / np.pi * 6 * current_ka) / (K * 210 * vm / tap)))


def tan_phi(vm, angle_deg, current_ka):
    alpha = np.radians(angle_deg)
    delta = np.arccos(np.cos(alpha) - np.sqrt(2) * current_ka * 6 / (210 * vm))
    rise = 2 * (delta - alpha) + np.sin(2 * alpha) - np.sin(2 * delta)
    return rise / (np.cos(2 * alpha) - np.cos(2 * delta))


def actions(solution, control):
    events = solution.events
    return set(events["action"][events["control"] == control])


def refusal(net, **options):
    with pytest.raises(pfkit.PfkitError) as caught:
        pfkit.solve(net, **options)
    assert not isinstance(caught.value, pfkit.ConvergenceError)
    return str(caught.value)


def exports(solution):
    return dict(zip(solution.areas["number"].tolist(), solution.areas["export_mw"].tolist(), strict=True))
