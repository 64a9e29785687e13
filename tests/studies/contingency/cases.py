"""Networks for the tests of many solves, and the comparison with one solution at a time."""

import numpy as np
import pytest

import pfkit
from tests.solver.cases import add_plant, grid, network

EVERYTHING = dict.fromkeys(("buses", "lines", "transformers"), slice(None))


def rated(name):
    """Ratings a little above the base flows, so that outages overload some branches."""
    net = network(name)
    base = pfkit.solve(net, controls="none")
    for table, column in (("lines", "rate1_mva"), ("transformers", "w1_rate1_mva")):
        flows = getattr(base, table)
        net.tables[table][column] = 1.3 * np.hypot(flows["p_from_mw"], flows["q_from_mvar"]) + 10
    net.buses["v_min_pu"], net.buses["v_max_pu"] = 0.95, 1.07
    return net


def ring():
    """A ring of five buses, two plants that hold bus 3 from afar, and a three-winding transformer."""
    net = grid(9, (1, 2, 0.05), (2, 3, 0.06), (3, 4, 0.05), (4, 5, 0.07), (5, 1, 0.05), (1, 3, 0.1))
    for first, second in ((6, 3), (7, 3), (8, 5)):
        net.lines.append(from_bus=first, to_bus=second, x_pu=0.08)
    net.lines["r_pu"], net.lines["charging_pu"], net.lines["rate1_mva"] = 0.01, 0.02, 55
    windings = {"x_pu": 0.1, "x23_pu": 0.12, "x31_pu": 0.15, "w1_ratio_pu": 1.02, "w2_angle_deg": 1.0}
    ratings = {"w1_rate1_mva": 50, "w2_rate1_mva": 40, "w3_rate1_mva": 12}
    net.transformers.append(from_bus=2, to_bus=4, tertiary_bus=9, **windings, **ratings)
    add_plant(net, 6, p_mw=30, v_set_pu=1.0, regulated_bus=3, q_min_mvar=-20, q_max_mvar=22)
    add_plant(net, 7, p_mw=20, v_set_pu=1.0, regulated_bus=3, q_min_mvar=-60, q_max_mvar=60)
    add_plant(net, 8, p_mw=15, v_set_pu=1.0, q_min_mvar=-5, q_max_mvar=8)
    net.generators.append(bus=8, id="2", p_mw=10, v_set_pu=1.0, q_min_mvar=-5, q_max_mvar=8)
    for bus, p_mw in ((2, 40), (3, 50), (4, 60), (5, 30), (9, 10)):
        net.loads.append(bus=bus, p_mw=p_mw, q_mvar=p_mw / 3, current_p_mw=5, admittance_q_mvar=2)
    return net


def without(net, *elements):
    net = net.copy()
    for table, row in elements:
        net.tables[table].set(row, in_service=False)
    return net


def each_of(net, *tables):
    return [
        [(table, int(row))] for table in tables for row in np.flatnonzero(net.tables[table]["in_service"])
    ]


def assert_equals_solve(results, case, net, controls):
    """``net`` is the changed network. The results must have watched everything."""
    summary = results.summary.row(case)
    try:
        solution = pfkit.solve(net, controls=controls)
    except pfkit.ConvergenceError:
        assert summary["status"] == "diverged"
        return
    for table, columns in results.watched.items():
        for column, values in columns.items():
            expected, within = getattr(solution, table)[column], 1e-6 if table == "buses" else 1e-4
            within *= 57 if column == "va_deg" else 1
            np.testing.assert_allclose(values[case], expected, rtol=0, atol=within, err_msg=summary["name"])
    vm, base = solution.buses["vm_pu"], results.base.buses
    dead = np.isnan(vm) & ~np.isnan(base["vm_pu"])
    swings = net.buses["kind"] == "swing"
    assert summary["status"] == ("islanded" if dead.any() else "solved")
    assert summary["dead_buses"] == dead.sum()
    unserved = net.loads["in_service"] & (solution.loads["p_mw"] == 0)
    lost_mw = results.base.loads["p_mw"][unserved].sum()
    stopped = np.isin(net.induction_machines["bus"], net.buses["number"][dead])
    if stopped.any():
        lost_mw += results.base.induction_machines["p_mw"][stopped].sum()
    assert summary["dead_load_mw"] == pytest.approx(lost_mw, abs=1e-4)
    lost = results.base.generators["p_mw"][np.isnan(solution.generators["vm_pu"])]
    assert summary["dead_generation_mw"] == pytest.approx(lost.sum(), abs=1e-4)
    assert summary["losses_mw"] == pytest.approx(solution.losses_mw, abs=1e-4)
    assert summary["swing_mw"] == pytest.approx(solution.buses["generation_mw"][swings].sum(), abs=1e-3)
    assert (summary["min_vm_pu"], summary["max_vm_pu"]) == pytest.approx((np.nanmin(vm), np.nanmax(vm)))


def compare(net, outages, controls):
    results = pfkit.contingencies(net, outages, controls=controls, watch=EVERYTHING)
    for case, elements in enumerate(outages):
        assert_equals_solve(results, case, without(results.base.network, *elements), controls)
    return results


def add_link(net, from_bus, to_bus, p_mw):
    """A lossless VSC line named V, which carries ``p_mw`` and no Mvar."""
    orders = {"from_p_set_mw": -p_mw, "to_dc_control": "voltage", "to_dc_set_kv": 200.0}
    no_mvar = {"from_ac_control": "power_factor", "to_ac_control": "power_factor"}
    net.vsc_lines.append(name="V", from_bus=from_bus, to_bus=to_bus, **orders, **no_mvar)


def add_corridor(net, rating_mva):
    """An interface of the line from bus 1 to bus 2, and of a DC line of 40 MW beside it."""
    add_link(net, 1, 2, 40.0)
    net.interfaces.append(number=1, rate1_mva=rating_mva)
    net.interface_branches.append(interface=1, from_bus=1, to_bus=2)
    net.interface_devices.append(interface=1, equipment="vsc", name="V", from_bus=1, to_bus=2)
