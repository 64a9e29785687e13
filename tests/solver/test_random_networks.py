"""Random networks with every kind of control, and what must hold of any solution."""

import numpy as np
import pytest

import pfkit
from pfkit.core.table import filled_columns
from pfkit.network.model import CONTROLS
from tests.solver.cases import add_plant, codes, grid, phasors


def random_network(seed, size=12):
    random = np.random.default_rng(seed)
    uniform, choice = random.uniform, lambda *options: options[random.integers(len(options))]
    net = grid(size)
    net.buses["area"] = 1 + (np.arange(size) >= size // 2)
    net.areas.append(number=2, slack_bus=size, export_mw=uniform(-20, 20), tolerance_mw=1)
    net.settings.exports_count_loads = choice(False, True)
    ends = [(k, int(random.integers(1, k))) for k in range(2, size + 1)]
    ends += [tuple(random.choice(size, 2, replace=False) + 1) for _ in range(5)]
    for first, second in ends:
        common = {"from_bus": first, "to_bus": second, "in_service": uniform() > 0.05}
        impedance = {"r_pu": uniform(0, 0.02), "x_pu": uniform(0.04, 0.1)}
        if (kind := uniform()) < 0.1:
            net.switches.append(**common, x_pu=0)
        elif kind < 0.6:
            net.lines.append(**common, **impedance, charging_pu=uniform(0, 0.05))
        else:
            low, flow = uniform(0.98, 1.01), uniform(-10, 10)
            control = {
                "control": choice("voltage", "voltage", "mvar", "mw", "none"),
                "regulated_bus": choice(first, second),
                "v_min_pu": low,
                "v_max_pu": low + choice(0, 0.02),
                "flow_min_mva": flow,
                "flow_max_mva": flow + choice(0, 10),
                "ratio_step_pu": choice(0, 0.00625),
                "angle_min_deg": -15,
                "angle_max_deg": 15,
            }
            winding = choice("w1", "w2")
            net.transformers.append(
                **common, **impedance, **{f"{winding}_{k}": v for k, v in control.items()}
            )
    for bus in range(2, size + 1):
        net.loads.append(
            bus=bus,
            p_mw=uniform(0, 15),
            q_mvar=uniform(-3, 8),
            current_p_mw=uniform(0, 3),
            area=choice(0, 0, 1, 2),
        )
        remote = choice(-1, -1, ends[bus - 2][1])
        if uniform() < 0.3 or bus == size:
            limits = {"q_min_mvar": uniform(-20, 0), "q_max_mvar": uniform(0, 30), "p_max_mw": 200}
            if (kind := uniform()) < 0.2:
                limits["droop"] = f"D{bus}"
                net.voltage_droops.append(name=f"D{bus}", regulated_bus=remote, q_min_mvar=-15, q_max_mvar=15)
            elif kind < 0.3:
                limits |= {"q_control": "band", "band_min_pu": 0.99, "band_max_pu": 1.01}
            add_plant(
                net, bus, p_mw=uniform(0, 30), v_set_pu=uniform(0.99, 1.02), regulated_bus=remote, **limits
            )
        for _ in range(choice(0, 0, 0, 0, 1, 2)):
            low = uniform(0.98, 1.01)
            band = {"band_min_pu": low, "band_max_pu": low + choice(0, 0.02), "regulated_bus": remote}
            mode = choice("discrete", "continuous", "highest", "with_plant")
            net.switched_shunts.append(
                bus=bus, mode=mode, block1_steps=3, block1_step_mvar=uniform(-5, 9), **band
            )
    return net


def controls_of(seed):
    return set(CONTROLS) - ({"distributed_slack"} if seed % 2 else set())


def excused(solution, table):
    """The rows of a table for which an event says why they are off their targets."""
    events = solution.events
    return events["row"][(events["table"] == table) & (events["action"] != "moved")]


def check_balance(solution):
    buses = solution.buses
    left = sum(
        sign * (buses[f"{part}_mw"] + 1j * buses[f"{part}_mvar"])
        for sign, part in ((1, "generation"), (-1, "load"))
    ) - (buses["shunt_mw"] - 1j * buses["shunt_mvar"])
    for table in (solution.lines, solution.transformers, solution.switches):
        for end in ("from", "to"):
            np.subtract.at(left, table[f"{end}_bus"] - 1, table[f"p_{end}_mw"] + 1j * table[f"q_{end}_mvar"])
    assert np.abs(left).max() < 1e-4


def check_plants(net, solution):
    """Each is within its limits. One that is off its set point is at the limit on that side."""
    units, given, vm = solution.generators, net.generators, solution.buses["vm_pu"]
    live = np.isfinite(units["vm_pu"]) & (np.abs(units["vm_pu"] - vm[0]) > 1e-12)
    assert (units["q_mvar"] < units["q_max_mvar"] + 1e-4)[live].all()
    assert (units["q_mvar"] > units["q_min_mvar"] - 1e-4)[live].all()
    if not codes(solution) & {"guessed", "control-frozen"}:
        error = (
            vm[np.where(given["regulated_bus"] > 0, given["regulated_bus"], given["bus"]) - 1]
            - given["v_set_pu"]
        )
        off = live & (given["droop"] == "") & (given["q_control"] == "voltage") & (np.abs(error) > 1e-6)
        assert units["at_limit"][off].tolist() == np.where(error[off] < 0, "max", "min").tolist()


def check_taps(net, solution):
    """Each is within its range. A continuous phase shifter is in its band, or it is said why not."""
    table, given = solution.transformers, net.transformers
    for winding, end in (("w1", "from"), ("w2", "to")):
        assert (np.abs(table[f"{winding}_ratio_pu"] - 1) < 0.1 + 1e-9).all()
        assert (np.abs(table[f"{winding}_angle_deg"]) < 15 + 1e-9).all()
        flow = table[f"p_{end}_mw"]
        allowed = np.clip(flow, given[f"{winding}_flow_min_mva"], given[f"{winding}_flow_max_mva"])
        off = (given[f"{winding}_control"] == "mw") & (flow != 0) & (np.abs(flow - allowed) > 0.02)
        assert set(np.flatnonzero(off)) <= set(excused(solution, "transformers"))


def check_export(net, solution):
    if np.isfinite(solution.buses["vm_pu"][-1]) and not codes(solution) & {
        "target-missed",
        "control-frozen",
        "ignored",
    }:
        assert solution.areas["export_mw"][0] == pytest.approx(net.areas["export_mw"][0], abs=1.0001)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 7, 8, 138, 148, 410])
def test_a_solution_balances_keeps_its_limits_and_stays(seed):
    net = random_network(seed)
    before = net.copy()
    solution = pfkit.solve(net, controls=controls_of(seed))
    for name, table in net.tables.items():
        for column in filled_columns(table):
            np.testing.assert_array_equal(table[column], before.tables[name][column])
    check_balance(solution)
    check_plants(net, solution)
    check_taps(net, solution)
    check_export(net, solution)
    for start in ("stored", "flat"):
        again = pfkit.solve(solution.network, controls="locked", start=start)
        assert np.nanmax(np.abs(phasors(again.buses) - phasors(solution.buses))) < 1e-6


EDITS = [
    ("lines", "x_pu", 0.07),
    ("lines", "in_service", False),
    ("transformers", "w1_ratio_pu", 1.02),
    ("generators", "v_set_pu", 1.01),
    ("generators", "q_max_mvar", 1.0),
    ("generators", "regulated_bus", -1),
    ("loads", "p_mw", 20.0),
    ("switched_shunts", "in_service", False),
    ("buses", "kind", "load"),
]


@pytest.mark.parametrize("seed", range(3))
def test_a_solver_follows_every_edit(seed):
    net = random_network(seed)
    solver = pfkit.Solver(net, controls="locked")
    solver.solve()
    for table, column, value in EDITS:
        net.tables[table][column][-1:] = value
        fresh = pfkit.solve(net, controls="locked")
        np.testing.assert_allclose(phasors(solver.solve().buses), phasors(fresh.buses), atol=1e-6)
