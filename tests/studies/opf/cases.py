"""Small networks for the optimal power flow, and a way to hand any program to Ipopt."""

from pathlib import Path

import casadi
import numpy as np
from scipy import sparse

import pfkit
from pfkit.core.diagnostics import Report
from pfkit.solver.grid import Grid
from pfkit.studies.opf.case import DevicePower, OpfCase
from pfkit.studies.opf.method.program import Functions
from pfkit.studies.opf.study import Formulation

CORPUS = Path(__file__).parents[3] / "corpus"


def two_buses(load_mw=100.0, r_pu=0.0, prices=(10.0, 30.0), **line):
    """A generator at each end of a line, and a load at the far end."""
    net = pfkit.Network(base_mva=100)
    net.buses.append(number=[1, 2], kind=["swing", "generator"], base_kv=230)
    net.lines.append(from_bus=1, to_bus=2, r_pu=r_pu, x_pu=0.1, **line)
    net.loads.append(bus=2, p_mw=load_mw)
    net.generators.append(bus=[1, 2], p_min_mw=0, p_max_mw=200, q_min_mvar=-100, q_max_mvar=100)
    if prices:
        net.costs.append(bus=[1, 2][: len(prices)], exponent=1, cost=list(prices))
    return net


def meshed():
    """A three-winding transformer, a shifter, a tie, ratings of current, and every kind of load and cost."""
    net = pfkit.Network(base_mva=100)
    kinds = ["swing", "generator", "load", "load", "load", "generator", "load"]
    net.buses.append(number=np.arange(1, 8), kind=kinds, base_kv=230, v_min_pu=0.95, v_max_pu=1.06)
    net.buses.set(0, va_deg=12.0)
    net.lines.append(
        from_bus=[1, 1, 2, 4, 5, 3],
        to_bus=[2, 3, 3, 5, 6, 7],
        r_pu=[0.01, 0.02, 0.02, 0.03, 0.01, 0],
        x_pu=[0.08, 0.1, 0.12, 0.2, 0.1, 0],
        charging_pu=0.02,
        rate1_mva=[0, 70, 200, 90, 0, 0],
        angle_diff_max_deg=[30, 360, 360, 360, 360, 360],
    )
    net.settings.line_ratings_are_currents = True
    pairs = {"x_pu": 0.1, "x23_pu": 0.12, "x31_pu": 0.14, "r_pu": 0.002, "r23_pu": 0.002, "r31_pu": 0.002}
    net.transformers.append(from_bus=3, to_bus=4, tertiary_bus=5, w1_ratio_pu=1.02, w2_rate1_mva=20, **pairs)
    net.transformers.append(from_bus=2, to_bus=4, x_pu=0.2, w1_angle_deg=-2, w1_rate1_mva=100)
    net.loads.append(
        bus=[7, 4], p_mw=[70, 50], q_mvar=15, current_p_mw=20, admittance_p_mw=10, current_q_mvar=5
    )
    net.loads.append(bus=5, p_mw=40, admittance_q_mvar=10)
    net.shunts.append(bus=4, b_mvar=10, g_mw=1)
    net.generators.append(bus=[1, 2, 6], p_min_mw=5, p_max_mw=200, q_min_mvar=-60, q_max_mvar=60)
    net.costs.append(bus=1, exponent=[0, 1, 2, 3], cost=[50, 8, 0.01, 1e-5])
    net.costs.append(bus=1, quantity="mvar", exponent=2, cost=0.01)
    net.costs.append(bus=2, kind="increment", output_mva=[0, 40, 40, 200], cost=[12, 14, 15, 25])
    net.costs.append(
        bus=6, kind="point", output_mva=[0, 10, 20, 30, 50, 200], cost=[0, 90, 200, 330, 650, 4000]
    )
    net.costs.append(bus=6, kind="exponential", exponent=0.02, cost=30)
    return net


def model_of(net, **options):
    grid = Grid(net)
    with np.errstate(all="ignore"):
        return Formulation(**options).model(OpfCase(net, grid, DevicePower.none(net, grid), Report()))


def dense(entries, values, shape):
    return sparse.coo_array((values, tuple(entries)), shape=shape).toarray()


class _Callback(casadi.Callback):
    """A Python function of dense arrays, as CasADi calls it."""

    def __init__(self, name, function, inputs, outputs):
        super().__init__()
        self.function, self.inputs, self.outputs = function, inputs, outputs
        self.construct(name, {})

    def get_n_in(self):
        return len(self.inputs)

    def get_n_out(self):
        return len(self.outputs)

    def get_sparsity_in(self, k):
        return casadi.Sparsity.dense(self.inputs[k])

    def get_sparsity_out(self, k):
        return self.outputs[k]

    def eval(self, arguments):
        values = self.function(*(np.array(each).ravel() for each in arguments))
        return [casadi.project(casadi.DM(v), shape) for v, shape in zip(values, self.outputs, strict=True)]


def by_ipopt(program):
    """The objective, x and row multipliers that Ipopt finds from the program's own values and derivatives."""
    functions, full = Functions(program), casadi.Sparsity.dense
    n, m = functions.variable_count, functions.row_count

    def values(x):
        at = functions.evaluate(x)
        return at.objective, at.rows

    def derivatives(x):
        return dense(functions.jacobian, functions.evaluate(x).jacobian, (m + 1, n))

    def hessian(x, _, weight, y):
        return [dense(functions.hessian, functions.second_derivatives(x, y, weight[0]), (n, n))]

    both = _Callback("values", values, [n], [full(1), full(m)])
    given = {
        "grad_f": _Callback("f", lambda x, _: (values(x)[0], derivatives(x)[m]), [n, 0], [full(1), full(n)]),
        "jac_g": _Callback(
            "g", lambda x, _: (values(x)[1], derivatives(x)[:m]), [n, 0], [full(m), full(m, n)]
        ),
        "hess_lag": _Callback("h", hessian, [n, 0, 1, m], [casadi.Sparsity.upper(n)]),
    }
    x = casadi.MX.sym("x", n)
    objective, rows = both(x)
    options = {"print_time": False, "no_nlp_grad": True, "calc_lam_p": False}
    options["ipopt"] = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0}
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": objective, "g": rows}, given | options)
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.datums] = upper[program.datums] = program.start[program.datums]
    found = solver(x0=program.start, lbx=lower, ubx=upper, lbg=program.row_lower, ubg=program.row_upper)
    assert solver.stats()["success"]
    return float(found["f"]), np.array(found["x"]).ravel(), np.array(found["lam_g"]).ravel()
