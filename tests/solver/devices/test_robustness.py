"""Whatever a column holds, a solution has finite results or there is a ``PfkitError``."""

import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import pfkit
from pfkit.network.model import CONTROLS
from pfkit.network.schema.devices import TABLES
from tests.solver.cases import grid
from tests.solver.devices.cases import add_two_terminal

AWKWARD = {
    float: [0.0, -1.0, 1e-9, 0.5, 90.0, 1e6, np.inf, -np.inf, np.nan],
    int: [-1, 0, 1, 2, 3, 99],
    bool: [False],
    str: ["other"],
}
EDITS = [
    (table, column.name, value)
    for table, columns in TABLES.items()
    for column in columns
    for value in column.choices or AWKWARD[type(column.default)]
]


def everything():
    net = grid(4, (1, 2, 0.01), (1, 3, 0.01), (1, 4, 0.1), (2, 3, 0.1))
    add_two_terminal(net, buses=(2, 3), rectifier={"angle_max_deg": 20.0, "margin_pu": 0.1})
    dc_side = {"from_p_set_mw": -50.0, "to_dc_control": "voltage", "to_dc_set_kv": 200.0, "r_ohm": 2.0}
    net.vsc_lines.append(name="V", from_bus=2, to_bus=3, from_rating_mva=200.0, **dc_side)
    net.facts.append(name="F", from_bus=3, to_bus=4, series_mode="flow", p_set_mw=40.0)
    net.series_regulators.append(from_bus=2, to_bus=3, x_min_pu=0.05, x_max_pu=0.2, p_min_mw=-80.0)
    net.induction_machines.append(bus=4, p_set_mw=5.0, base_mva=6.0, design=0, r1_pu=0.02, x1_pu=0.2)
    return net


def check(table, column, value, row):
    net = everything()
    family = ("dc_systems", "converters", "dc_buses", "dc_lines")
    for other in set(TABLES) - set(family if table in family else [table]):
        net.tables[other].remove(np.arange(len(net.tables[other])))
    net.tables[table].set(row % len(net.tables[table]), **{column: value})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            solution = pfkit.solve(net, controls=set(CONTROLS) - {"distributed_slack"}, start="flat")
        except pfkit.PfkitError as error:
            assert error.diagnostics
            return
        for name in TABLES:
            results = getattr(solution, name)
            assert len(results) == len(solution.network.tables[name])
            assert all(np.isfinite(results[c]).all() for c in results if results[c].dtype == float), name


@settings(derandomize=True, max_examples=60)
@given(st.sampled_from(EDITS), st.integers(0, 1))
def test_one_awkward_value(edit, row):
    check(*edit, row)


def test_the_solved_network_is_at_rest():
    first = pfkit.solve(everything(), controls=set(CONTROLS) - {"distributed_slack"})
    again = pfkit.solve(first.network, controls="locked", start="flat")
    np.testing.assert_allclose(again.buses["vm_pu"], first.buses["vm_pu"], atol=1e-7)
    np.testing.assert_allclose(again.converters["q_mvar"], first.network.converters["q_mvar"], atol=1e-4)
