"""The controls and constraints of an OPF file, against closed forms, Ipopt and finite differences."""

import json

import numpy as np
import pytest
from pytest import approx

import pfkit
from pfkit.cli import main
from pfkit.studies.opf.method.program import Functions
from tests.studies.contingency.cases import add_corridor
from tests.studies.opf.cases import CORPUS, by_ipopt, dense, meshed, model_of, two_buses

BOTH = pytest.mark.parametrize("method", ["ac", "dc"])
LINE = {"from_bus": 1, "to_bus": 2}


def optimum(net, **options):
    """The optimum, after checking that a power flow of its network has its voltages and outputs."""
    best = pfkit.opf(net, **options)
    assert "not-reproduced" not in codes(best)
    flow = pfkit.solve(best.network, method="dc" if best.method == "dc" else "newton")
    assert flow.buses["va_deg"] == approx(best.buses["va_deg"], abs=2e-3)
    assert flow.buses["vm_pu"] == approx(best.buses["vm_pu"], abs=1e-4)
    assert flow.generators["p_mw"] == approx(best.generators["p_mw"], abs=1e-2)
    return best


def codes(best):
    return [d.code for d in best.diagnostics]


def shadow_price(best, limit):
    return best.binding["shadow_price"][best.binding.find(limit=limit)]


def held_voltages(net):
    net.buses["v_min_pu"] = net.buses["v_max_pu"] = 1.0
    return net


def feeder(q_mvar=100.0):
    """A source at 1 pu feeds Mvar alone through 0.1 pu, so the far end has V (1 - V) = 0.1 Q."""
    net = two_buses(load_mw=0)
    net.generators.remove(1)
    net.costs.remove(1)
    net.generators.set(0, q_min_mvar=-500, q_max_mvar=500, p_min_mw=-10)
    net.buses.set(0, v_min_pu=1, v_max_pu=1)
    net.buses.set(1, kind="load")
    net.loads["q_mvar"] = q_mvar
    return net


def shared_table():
    """Two units at bus 1 share table 7 as 1 to 3. Their costs of 8 and 12 come to 11 for each MWh."""
    net = two_buses(prices=(8.0, 30.0))
    net.generators.append(bus=1, id="2", p_min_mw=0, p_max_mw=200, p_mw=10)
    net.costs.append(bus=1, id="2", exponent=1, cost=12.0)
    net.dispatch_tables.append(number=7, p_min_mw=0, p_max_mw=80)
    net.dispatch_units.append(bus=1, id=["1", "2"], dispatch_table=7, fraction=[0.25, 0.75])
    return net


@BOTH
def test_a_shared_dispatch_table(method):
    best = optimum(shared_table(), method=method)
    assert best.generators["p_mw"] == approx([20, 20, 60], abs=1e-3)
    assert shadow_price(best, "dispatch_max") == approx(30 - 11, rel=1e-4)
    assert best.binding["value"][best.binding.find(limit="dispatch_max")] == approx(80)


def test_a_table_lacks_the_share_of_an_open_unit_and_is_held_if_out_of_service():
    net = shared_table()
    net.generators.set(0, in_service=False)
    assert optimum(net).generators["p_mw"] == approx([0, 40, 60], abs=1e-3)
    net.dispatch_tables["in_service"] = False
    assert optimum(net).generators["p_mw"] == approx([0, 90, 10], abs=1e-3)


def test_a_table_that_is_wider_than_its_generator_says_so():
    net = two_buses(load_mw=300)
    net.dispatch_tables.append(number=1, p_min_mw=0, p_max_mw=250)
    net.dispatch_units.append(bus=1)
    best = optimum(net)
    assert (best.generators["p_mw"][0], codes(best)) == (approx(250), ["ignored"])


@BOTH
def test_a_reserve_is_limited_by_ramp_and_capability(method):
    """The dear unit can give 20 MW in 10 minutes, so the cheap one keeps 50 of its 120 MW free."""
    net = two_buses()
    net.generators["p_max_mw"] = 120
    net.reserve_units.append(bus=[1, 2], ramp_mw_per_minute=[100, 2], capability_mw=120)
    net.reserves.append(number=1, required_mw=70, time_minutes=10)
    net.reserve_members.append(reserve=1, bus=[1, 2])
    best = optimum(net, method=method)
    assert best.generators["p_mw"] == approx([70, 30], abs=1e-3)
    for limit in ("reserve_min", "ramp_max", "p_with_reserve_max"):
        assert shadow_price(best, limit) == approx(20, rel=1e-4)
    net.reserves["required_mw"] = 150
    with pytest.raises(pfkit.PfkitError, match=r"needs 150 MW, .* only 140 MW"):
        pfkit.opf(net, method=method)


# With a weight of 4000, the quadratic penalty rises as fast as the saving of 2000 per pu at 0.25 pu.
@BOTH
@pytest.mark.parametrize("table", ["flow_limits", "interface_limits"])
@pytest.mark.parametrize(
    ("limit_type", "penalty", "flow_mw", "cost"),
    [
        ("hard", 1, 60, 0),
        ("linear", 2500, 60, 0),
        ("linear", 1500, 100, 600),
        ("quadratic", 4000, 85, 250),
        ("report", 4000, 100, 0),
    ],
)
def test_the_types_of_limit(method, table, limit_type, penalty, flow_mw, cost):
    net, limit = two_buses(), {"quantity": "mw", "limit_type": limit_type, "penalty": penalty}
    if table == "flow_limits":
        net.flow_limits.append(**LINE, flow_max_mva=60, **limit)
    else:
        net.interface_limits.append(number=1, flow_min_mva=-60, **limit)
        net.interface_limit_branches.append(interface=1, from_bus=2, to_bus=1)
    best = optimum(net, method=method)
    assert best.objective == approx(10 * flow_mw + 30 * (100 - flow_mw) + cost, rel=1e-6)
    exceeded = [(abs(row["actual"]), row["cost"]) for row in best.exceeded.rows()] if best.exceeded else []
    assert exceeded == ([approx((flow_mw, cost), rel=1e-4)] if flow_mw > 60 else [])


@pytest.mark.parametrize(("quantity", "limit"), [("mva", 60), ("current", 60 / 1.05), ("mvar", None)])
def test_limits_on_apparent_power_current_and_mvar(quantity, limit):
    """With V at both ends and the angle d, |S| = 2 V^2 sin(d/2) / X, and Q = |S| sin(d/2)."""
    net = two_buses()
    net.buses["v_min_pu"] = net.buses["v_max_pu"] = 1.05
    half_sine = 0.6 * 0.1 / (2 * 1.05**2)
    net.flow_limits.append(**LINE, quantity=quantity, flow_max_mva=limit or 60 * half_sine)
    assert optimum(net).generators["p_mw"][0] == approx(60 * np.sqrt(1 - half_sine**2), abs=2e-3)


@BOTH
def test_a_fixed_flow_and_emergency_limits(method):
    net = two_buses(prices=(30.0, 10.0))
    net.flow_limits.append(**LINE, quantity="mw", flow_min_mva=40.00001, flow_max_mva=40)
    assert optimum(net, method=method).generators["p_mw"][0] == approx(40, abs=1e-3)
    best = optimum(net, method=method, emergency_limits=True)
    assert (best.generators["p_mw"][0], codes(best)) == (approx(40, abs=1e-3), ["guessed"])
    net.flow_limits.set(0, emergency_flow_min_mva=25, emergency_flow_max_mva=90)
    assert optimum(net, method=method, emergency_limits=True).generators["p_mw"][0] == approx(25, abs=1e-3)


@BOTH
def test_the_rating_of_an_interface(method):
    net = two_buses()
    net.interfaces.append(number=3, rate1_mva=30)
    net.interface_branches.append(interface=3, **LINE, weight=0.5, metered_end="to")
    best = optimum(net, method=method)
    assert best.generators["p_mw"][0] == approx(60, abs=1e-3)
    assert shadow_price(best, "interface_max") == approx(40, rel=1e-4)
    free = optimum(net, method=method, enforce_interfaces=False)
    assert free.exceeded["actual"] == approx([50], abs=1e-3)
    net.interface_branches["circuit"] = "9"
    assert "not-enforced" in codes(pfkit.opf(net, method=method))


def test_an_interface_with_equal_limits_gets_a_band():
    net = two_buses()
    net.interface_limits.append(number=1, flow_min_mva=50, flow_max_mva=50)
    net.interface_limit_branches.append(interface=1, **LINE)
    assert optimum(net).generators["p_mw"][0] == approx(50.1, abs=1e-3)


@BOTH
def test_a_limit_on_a_tie(method):
    net = two_buses()
    net.lines["x_pu"] = 0.0
    net.flow_limits.append(**LINE, quantity="mw", flow_max_mva=60)
    assert pfkit.opf(net, method=method).generators["p_mw"] == approx([60, 40], abs=1e-2)


def test_an_adjustable_shunt_lifts_a_voltage_to_its_hard_limit():
    net = feeder()
    net.shunts.append(bus=2, id="C", b_mvar=10)
    net.adjustable_shunts.append(bus=2, id="C", b_min_mvar=-50, b_max_mvar=200, cost_per_mvar=3)
    net.voltage_limits.append(bus=2, v_min_pu=0.95, emergency_v_min_pu=0.85)
    added = 100 * (1 - 0.95 * 0.05 / 0.1) / 0.95**2 - 10
    best = optimum(net)
    assert (best.objective, best.adjusted["value"][0]) == approx((3 * added, added), rel=1e-5)
    assert best.network.shunts["b_mvar"] == approx([10 + added], rel=1e-5)
    assert best.network.adjustable_shunts["b_max_mvar"] == approx([200 - added], rel=1e-5)
    assert optimum(net, emergency_limits=True).objective == approx(0, abs=1e-3)


@pytest.mark.parametrize("open_shunt", [False, True])
def test_an_adjustable_reactor_becomes_a_fixed_shunt(open_shunt):
    net = feeder(q_mvar=-100)
    if open_shunt:
        net.shunts.append(bus=2, b_mvar=10, in_service=False)
    net.adjustable_shunts.append(bus=2, b_min_mvar=-200, b_max_mvar=200)
    net.voltage_limits.append(bus=2, v_max_pu=1.0)
    best = optimum(net)
    assert (best.objective, best.network.shunts["b_mvar"][-1]) == approx((100, -100), rel=1e-5)
    assert best.network.shunts["id"][-1] == best.network.adjustable_shunts["id"][0] == "12"[open_shunt]


@pytest.mark.parametrize(("limit_type", "power"), [("linear", 1), ("quadratic", 2)])
def test_a_soft_voltage_limit_replaces_those_of_the_bus(limit_type, power):
    net, vm = feeder(), (1 + np.sqrt(1 - 0.4)) / 2
    net.voltage_limits.append(bus=2, v_min_pu=0.95, limit_type=limit_type, penalty=1000)
    best = optimum(net)
    assert best.objective == approx(1000 * (0.95 - vm) ** power, rel=1e-4)
    assert (best.exceeded["limit"][0], best.exceeded["actual"][0]) == ("v_min", approx(vm))


@BOTH
@pytest.mark.parametrize(("price", "multiplier"), [(2000, 0.6), (4000, 1.0), (500, 0.5)])
def test_load_is_shed_where_that_is_cheaper(method, price, multiplier):
    net = held_voltages(two_buses(load_mw=50))
    net.loads.set(0, current_p_mw=30, admittance_p_mw=20, q_mvar=10)
    net.generators.set(0, p_max_mw=60)
    net.load_tables.append(number=4, multiplier_min=0.5, multiplier_max=1.2, cost_per_pu=price)
    net.adjustable_loads.append(bus=2, load_table=4)
    best = optimum(net, method=method)
    assert best.adjusted["value"] == approx([multiplier], abs=1e-5)
    load = 100 * multiplier
    assert best.objective == approx(10 * load + 20 * max(load - 60, 0) + price * (1 - multiplier), rel=1e-6)
    assert best.network.loads["q_mvar"] == approx([10 * multiplier], abs=1e-3)


def test_series_compensation_draws_power_from_a_limited_line():
    """Each line carries sin(d) / X. If one may carry 40 MW of 100, the other needs 2/3 of its reactance."""
    net = held_voltages(two_buses())
    net.lines.append(**LINE, circuit="2", x_pu=0.1)
    net.flow_limits.append(**LINE, quantity="mw", flow_max_mva=40)
    net.adjustable_reactances.append(from_bus=2, to_bus=1, circuit="2", multiplier_min=0.3, cost_per_pu=600)
    best = optimum(net)
    assert best.network.lines["x_pu"] == approx([0.1, 0.2 / 3], rel=1e-5)
    assert best.objective == approx(1000 + 600 * 0.1 / 3, rel=1e-6)
    assert best.network.adjustable_reactances["multiplier_min"] == approx([0.45], rel=1e-5)


def machine(p_mw, wanted, **capability):
    """A machine of 200 MVA at 1 pu, whose Mvar is paid to rise (``wanted`` 1) or to fall (-1)."""
    net = two_buses(load_mw=200)
    net.buses.set(1, v_min_pu=1, v_max_pu=1)
    net.buses.set(0, v_min_pu=0.5, v_max_pu=1.5)
    net.generators.set(0, q_min_mvar=-500, q_max_mvar=500)
    net.generators.set(1, base_mva=200, p_mw=p_mw, q_mvar=20, q_min_mvar=-30, q_max_mvar=30, dispatch="fixed")
    net.costs.append(bus=2, quantity="mvar", exponent=1, cost=-wanted)
    data = {"xd_pu": 2, "lagging_power_factor": 0.8, "leading_power_factor": 0.96, "absorption_max_pu": 0.4}
    net.reactive_capabilities.append(bus=2, **data | capability)
    return net


# The rated field voltage is |1 + 2 * 0.6 + 2j * 0.8|, whose square is 7.4.
RATED_Q = 200 * (np.sqrt(7.4 - 1) - 1) / 2
LEADING_Q = 200 * (-0.4 + 0.5 * (0.4 - 0.28) / 0.96)


@pytest.mark.parametrize(
    ("p_mw", "wanted", "mode", "q_mvar", "limit"),
    [
        (100, 1, "free", RATED_Q, "field_voltage_max"),
        (192, 1, "free", 56, "stator_current_max"),
        (100, -1, "free", LEADING_Q, "capability_min"),
        (100, 1, "down", 20, "field_voltage_max"),
        (100, -1, "down", LEADING_Q, "capability_min"),
        (100, 1, "up", RATED_Q, "field_voltage_max"),
        (100, -1, "up", 20, "field_voltage_min"),
        (100, 1, "fixed", 20, "field_voltage_max"),
        (100, 1, "unused", 30, "q_max"),
    ],
)
def test_reactive_capability(p_mw, wanted, mode, q_mvar, limit):
    best = optimum(machine(p_mw, wanted, field_voltage=mode))
    assert best.generators["q_mvar"][1] == approx(q_mvar, abs=2e-3)
    assert shadow_price(best, limit) > 0


def with_everything():
    """The meshed network with every control and limit, and a constraint with every kind of term."""
    net = meshed()
    net.switched_shunts.append(bus=5, b_mvar=5, mode="continuous", block1_steps=1, block1_step_mvar=20)
    net.transformers.set(0, w1_control="voltage", w1_regulated_bus=4, w1_ratio_step_pu=0)
    net.transformers.set(1, w1_control="mw", w1_angle_min_deg=-10, w1_angle_max_deg=10, w1_angle_step_deg=0)
    net.dispatch_tables.append(number=1, p_min_mw=20, p_max_mw=300)
    net.dispatch_units.append(bus=[2, 6], fraction=[0.6, 0.4])
    net.adjustable_shunts.append(bus=4, b_min_mvar=-20, b_max_mvar=20, cost_per_mvar=0.01)
    net.load_tables.append(number=1, multiplier_min=0.8, multiplier_max=1.1, cost_per_pu=1200)
    net.adjustable_loads.append(bus=[7, 4, 5], load_table=1)
    net.adjustable_reactances.append(from_bus=[1, 2], to_bus=[2, 4], multiplier_min=0.5, multiplier_max=1.5)
    net.reserve_units.append(bus=[1, 2], ramp_mw_per_minute=5, capability_mw=200)
    net.reserves.append(number=1, required_mw=60, time_minutes=10)
    net.reserve_members.append(reserve=1, bus=[1, 2])
    net.generators["base_mva"] = 180
    net.reactive_capabilities.append(bus=[1, 2], lagging_power_factor=0.9, field_voltage="free")
    net.voltage_limits.append(bus=[4, 5], v_max_pu=1.01, limit_type=["quadratic", "linear"], penalty=500)
    limit = {"flow_max_mva": 35, "flow_min_mva": -35, "limit_type": "quadratic", "penalty": 900}
    net.flow_limits.append(**LINE, id=list("1234"), quantity=["mw", "mvar", "mva", "current"], **limit)
    net.flow_limits.append(from_bus=5, to_bus=3, tertiary_bus=4, flow_max_mva=50)
    net.interface_limits.append(number=1, **limit)
    net.interface_limit_branches.append(interface=1, from_bus=[3, 2], to_bus=[1, 4])
    net.linear_constraints.append(number=1, sum_min=-100, sum_max=100)
    for variable, names in TERMS:
        net.linear_terms.append(constraint=1, variable=variable, **names)
    net.linear_terms["coefficient"] = np.linspace(0.5, 1.5, len(TERMS))
    return net


TERMS = [
    ("voltage", {"bus": 4}),
    ("angle", {"bus": 5}),
    ("dispatch_table", {"number": 1}),
    ("generator_q", {"bus": 2}),
    ("tap", {"from_bus": 3, "to_bus": 4, "tertiary_bus": 5}),
    ("tap", {"from_bus": 4, "to_bus": 2}),
    ("flow", {"from_bus": 2, "to_bus": 1, "id": "4"}),
    ("interface", {"number": 1}),
    ("adjustable_shunt", {"bus": 4}),
    ("switched_shunt", {"bus": 5}),
    ("load_table", {"number": 1}),
]


def sum_of_terms(net, best):
    """The sum of the linear constraint, from a power flow of the solved network."""
    solved, flow = best.network, pfkit.solve(best.network)
    lines, units, vm = flow.lines, best.generators, flow.buses["vm_pu"]
    values = [
        vm[3],
        np.radians(flow.buses["va_deg"][4]),
        units["p_mw"][1:].sum() / 100,
        units["q_mvar"][1] / 100,
        1 / solved.transformers["w1_ratio_pu"][0],
        np.radians(solved.transformers["w1_angle_deg"][1]),
        np.hypot(lines["p_from_mw"][0], lines["q_from_mvar"][0]) / 100 / vm[0],
        (lines["p_to_mw"][1] + flow.transformers["p_from_mw"][1]) / 100,
        (solved.shunts["b_mvar"][0] - 10) / 100,
        solved.switched_shunts["b_mvar"][0] / 100,
        solved.loads["p_mw"][0] / 70,
    ]
    return net.linear_terms["coefficient"] @ values


@pytest.mark.parametrize("adjust", [(), "all"])
def test_a_linear_constraint_with_every_kind_of_term(adjust):
    net = with_everything()
    wanted = sum_of_terms(net, optimum(net, adjust=adjust)) - 0.5
    net.linear_constraints["sum_max"] = wanted
    best = optimum(net, adjust=adjust)
    assert sum_of_terms(net, best) == approx(wanted, abs=1e-4)
    assert shadow_price(best, "sum_max") > 0
    # The solved network states the same limits, so the same point keeps them.
    moved = best.network.linear_constraints["sum_max"][0] - wanted
    assert moved == approx(-1.3 * (best.network.shunts["b_mvar"][0] - 10) / 100)


def test_everything_together_agrees_with_ipopt():
    net = with_everything()
    net.linear_constraints["sum_max"] = 4.5
    assert optimum(net).objective == approx(by_ipopt(model_of(net).program)[0], rel=1e-6)


def test_derivatives_agree_with_finite_differences():
    program = model_of(with_everything()).program
    functions, rng = Functions(program), np.random.default_rng(0)
    n, m = functions.variable_count, functions.row_count
    x, y = program.start + rng.uniform(0.01, 0.05, n), rng.normal(size=m)

    def differences(function):
        return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(n)]).T

    def values(x):
        at = functions.evaluate(x)
        return np.append(at.rows, at.objective)

    jacobian = dense(functions.jacobian, functions.evaluate(x).jacobian, (m + 1, n))
    assert jacobian == approx(differences(values), rel=1e-5, abs=1e-5)
    hessian = dense(functions.hessian, functions.second_derivatives(x, y, 0.01), (n, n))
    expected = differences(lambda x: functions.gradient(functions.evaluate(x), y, 0.01))
    assert hessian == approx(expected, rel=1e-5, abs=1e-5)


def test_the_dc_method_names_what_it_leaves_out():
    best = optimum(with_everything(), method="dc")
    assert {d.record for d in best.diagnostics if d.code in ("not-enforced", "not-optimised")} >= {
        *("voltage_limits", "adjustable_shunts", "adjustable_reactances"),
        *("reactive_capabilities", "flow_limits", "linear_terms"),
    }


def test_a_shortage_names_the_limit_and_not_the_soft_ones():
    net = two_buses()
    net.generators.set(1, p_max_mw=10)
    net.flow_limits.append(
        **LINE, id=["1", "2"], quantity="mw", flow_max_mva=[60, 20], limit_type=["hard", "linear"]
    )
    with pytest.raises(pfkit.PfkitError, match=r"30\.0 MW lacking.*flow_max of branch 1-2 '1' \(60 MW\)"):
        pfkit.opf(net)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("dispatch_tables", "p_min_mw", 400),
        ("dispatch_units", "fraction", -1),
        ("adjustable_shunts", "cost_per_mvar", -1),
        ("load_tables", "multiplier_min", 2),
        ("adjustable_reactances", "multiplier_min", 0),
        ("reserve_units", "ramp_mw_per_minute", np.nan),
        ("reactive_capabilities", "leading_power_factor", 0),
        ("voltage_limits", "penalty", -1),
        ("flow_limits", "flow_max_mva", np.nan),
        ("interface_limits", "flow_min_mva", 99),
        ("linear_constraints", "sum_min", 200),
        ("linear_terms", "coefficient", np.inf),
    ],
)
def test_a_bad_value_is_refused(table, column, value):
    net = with_everything()
    net.tables[table][column][0] = value
    with pytest.raises(pfkit.PfkitError) as refusal:
        pfkit.opf(net)
    assert (refusal.value.diagnostics[0].code, refusal.value.diagnostics[0].record) == ("bad-value", table)


def test_the_data_survive_a_file_and_its_records_can_be_edited(tmp_path, capsys):
    net = shared_table()
    net.costs["cost"][[0, 2]] = 11.0
    net.flow_limits.append(**LINE, quantity="mw", flow_max_mva=40, emergency_flow_max_mva=50)
    net.flow_limits.append(**LINE, id="2", flow_max_mva=10, emergency_flow_max_mva=10, limit_type="report")
    files = [str(tmp_path / name) for name in ("case.raw", "case.rop")]
    pfkit.write(net, files[0])
    again = pfkit.read(*files)
    best = optimum(again)
    assert best.generators["p_mw"] == approx([10, 60, 30], abs=1e-3)
    assert best.binding.place(best.binding.find(limit="flow_max")).path == files[1]
    again.unmodelled["rop.flow"].set(0, fmax=20)
    assert optimum(again).generators["p_mw"] == approx([5, 80, 15], abs=1e-3)
    page = tmp_path / "page.html"
    assert main(["opf", *files, "--emergency-limits", "--json", "--report", str(page)]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == approx(50 * 11 + 50 * 30)
    assert "Exceeded limits" in page.read_text()


def test_a_file_without_statuses_and_fractions_is_dispatched(tmp_path):
    text = b"0\n0\n0\n0\n0\n1 1 0 1\n3 1 0 2\n0\n1 180 20 1 1 0 1\n2 100 20 1 1 0 2\n" + b"0\n" * 6
    net = pfkit.read(CORPUS / "rop" / "three_bus.raw", text + b"1 'A' 0 10\n2 'B' 0 30\n0\nQ\n")
    assert [d.field for d in net.diagnostics if d.code == "guessed"] == ["status", "disp"]
    assert optimum(net, method="dc").generators["p_mw"][[0, 3]] == approx([130, 20], abs=1e-3)
    net.dispatch_units["fraction"] = 1.0
    pfkit.write(net, tmp_path / "case.raw")
    assert pfkit.read(tmp_path / "case.raw", tmp_path / "case.rop").dispatch_tables["in_service"].all()


def test_the_least_losses_dispatch_only_the_generators_of_the_tables():
    net = two_buses(r_pu=0.02, prices=(10.0,))
    net.generators.set(1, p_mw=30)
    assert optimum(net, objective="losses").generators["p_mw"][1] == approx(100, abs=0.5)
    net.dispatch_tables.append(number=1, p_min_mw=0, p_max_mw=200)
    net.dispatch_units.append(bus=1)
    assert optimum(net, objective="losses").generators["p_mw"][1] == 30


@BOTH
def test_limits_without_a_variable(method):
    """An open line has no flow, and a tap that is not adjusted is a constant."""
    net = two_buses()
    net.lines.append(**LINE, circuit="2", x_pu=0.1, in_service=False)
    net.transformers.append(**LINE, circuit="T", x_pu=0.1)
    net.flow_limits.append(**LINE, circuit="2", flow_min_mva=10, flow_max_mva=20)
    net.interface_limits.append(number=1, flow_min_mva=-5, flow_max_mva=5)
    net.interface_limit_branches.append(interface=1, **LINE, circuit="2")
    net.linear_constraints.append(number=1, sum_min=1, sum_max=1)
    net.linear_terms.append(constraint=1, variable="tap", **LINE, circuit="T")
    assert optimum(net, method=method).objective == approx(1000, rel=1e-6)
    net.linear_constraints.set(0, sum_min=2, sum_max=3)
    with pytest.raises(pfkit.PfkitError, match="limits that contradict"):
        pfkit.opf(net, method=method)


@BOTH
def test_a_dc_line_uses_a_part_of_its_interfaces_rating(method):
    net = two_buses()
    add_corridor(net, 70)
    assert optimum(net, method=method).generators["p_mw"] == approx([70, 30], abs=1e-3)
    net.interface_devices["name"][0] = "NONE"
    assert "not-enforced" in codes(pfkit.opf(net, method=method))
    net.vsc_lines.remove(0)
    assert "not-enforced" in codes(pfkit.opf(net, method=method))


def test_legs_and_sections_are_named_by_two_different_buses():
    def ends(net, table):
        branches = pfkit.opf(net).branches
        branches = branches[(branches["table"] == table) & (branches["circuit"] == "1")]
        return list(zip(branches["from_bus"].tolist(), branches["to_bus"].tolist(), strict=True))

    assert ends(meshed(), "transformers") == [(3, 4), (2, 4), (4, 3), (5, 3)]
    net = two_buses(section=1)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.1, section=2)
    assert ends(net, "lines") == [(1, 2), (1, 2)]


def split_bus():
    """Bus 2 has a second section, with a line and a load of its own."""
    net = two_buses()
    net.buses.set(0, v_min_pu=1.0, v_max_pu=1.0)
    net.lines.append(circuit="2", x_pu=0.2, **LINE)
    net.loads.append(bus=2, id="2", q_mvar=45)
    net.nodes.append(substation=1, node=[1, 2], bus=2)
    net.terminals.append(substation=1, node=[1, 2], bus=2, equipment="branch", second_bus=1, id=["1", "2"])
    net.terminals.append(substation=1, node=[1, 2], bus=2, equipment="load", id=["1", "2"])
    net.terminals.append(substation=1, node=1, bus=2, equipment="generator")
    return net


def test_a_soft_voltage_limit_applies_to_each_section_of_its_bus():
    net = split_bus()
    net.voltage_limits.append(bus=2, v_min_pu=0.95, v_max_pu=1.1, limit_type="linear", penalty=100)
    best = optimum(net)
    assert best.exceeded["actual"] == approx([0.9], abs=1e-5)  # V (1 - V) / X = Q.
    assert best.objective == approx(100 * 10 + 100 * 0.05, abs=1e-2)


def test_the_stored_field_voltage_is_that_of_the_machines_own_section():
    net = split_bus()
    net.generators.append(bus=2, id="2", q_mvar=20, base_mva=100, dispatch="fixed")
    net.terminals.append(substation=1, node=2, bus=2, equipment="generator", id="2")
    net.loads.append(bus=2, id=["3", "4"])
    net.terminals.append(substation=1, node=1, bus=2, equipment="load", id=["3", "4"])
    vm = (1 + np.sqrt(1 - 4 * 0.2 * 0.25)) / 2  # With 25 Mvar from the line.
    net.nodes["vm_pu"] = [1.0, vm]
    net.reactive_capabilities.append(bus=2, id="2", xd_pu=1.0, field_voltage="fixed")
    assert pfkit.opf(net).generators["q_mvar"][2] == approx(20, abs=1e-2)


def test_a_unit_that_cannot_ramp_holds_no_reserve_and_one_without_a_capability_gets_a_warning():
    net = two_buses(prices=(30, 10))
    net.reserves.append(number=1, required_mw=150, time_minutes=np.inf)
    net.reserve_members.append(reserve=1, bus=[1, 2])
    net.reserve_units.append(bus=[1, 2], ramp_mw_per_minute=[0, 5], capability_mw=200)
    best = optimum(net)
    assert best.generators["p_mw"] == approx([50, 50], abs=1e-3) and "missing-data" not in codes(best)
    net.reserve_units.set(1, capability_mw=9999)
    assert "missing-data" in codes(optimum(net))
