"""Checks a solution against the power balance of its network, calculated here without the solver's code.

At each bus, the generation equals the load plus the power that enters the shunts and branches. In per unit, a
branch with the ratios t1 and t2, the series admittance y and the charging b takes at its from end

    S = U1 conj(y (U1 - U2) + jb/2 U1) + |V1|^2 conj(y_from)        U1 = V1 / t1, U2 = V2 / t2

since an ideal ratio passes power unchanged. Three windings are the legs of a star. Only the equipment of
``generators.networks`` is known here, and it is solved without controls.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from pfkit.fuzz.trial import Violation
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.injections import LOAD_PARTS
from pfkit.solver.solution import Solution

Row: TypeAlias = Mapping[str, Any]
ByBus: TypeAlias = dict[int, complex]

_TOLERANCE_PU = 1e-6
# Newton's method solves a generated network in half as many. With a wrong derivative it needs more.
_MOST_ITERATIONS = 8


def require_balance(net: Network, solution: Solution) -> None:
    """The solution must hold each set point, balance each bus, and give each branch's flow."""
    voltage = {
        bus["number"]: cmath.rect(bus["vm_pu"], math.radians(bus["va_deg"])) for bus in solution.buses.rows()
    }
    mismatch = {bus: -power for bus, power in _drawn_at_buses(net, voltage).items()}
    swing_buses = net.buses["number"][net.buses["kind"] == "swing"].tolist()
    for unit, solved in zip(net.generators.rows(), solution.generators.rows(), strict=True):
        bus = unit["bus"]
        p_mw = solved["p_mw"] if bus in swing_buses else unit["p_mw"]
        mismatch[bus] += complex(p_mw, solved["q_mvar"]) / net.base_mva
        _require_zero(abs(voltage[bus]) - unit["v_set_pu"], f"the set point of bus {bus}")
    for table in ("lines", "transformers"):
        for branch, solved in zip(net.tables[table].rows(), solution.tables[table].rows(), strict=True):
            entering = _entering(branch, voltage)
            for bus, power in entering.items():
                mismatch[bus] -= power
            flow = complex(solved["p_from_mw"], solved["q_from_mvar"]) / net.base_mva
            ends = f"{branch['from_bus']}-{branch['to_bus']}"
            _require_zero(flow - entering[branch["from_bus"]], f"the flow of the branch {ends}")
    for bus, power in mismatch.items():
        _require_zero(power, f"the power balance of bus {bus}")
    if solution.iterations > _MOST_ITERATIONS:
        raise Violation(f"the solver: it takes {solution.iterations} iterations for a lightly loaded case")


def _require_zero(error_pu: complex, subject: str) -> None:
    if not abs(error_pu) <= _TOLERANCE_PU:
        raise Violation(f"the solver: {subject} is out by {abs(error_pu):.2g} pu")


def _drawn_at_buses(net: Network, voltage: ByBus) -> ByBus:
    """The power that the loads and shunts draw."""
    drawn = dict.fromkeys(voltage, 0j)
    for load in (load for load in net.loads.rows() if load["in_service"]):
        for exponent, part in enumerate(LOAD_PARTS):
            at_1_pu = complex(load[f"{part}p_mw"], load[f"{part}q_mvar"]) / net.base_mva
            drawn[load["bus"]] += at_1_pu * abs(voltage[load["bus"]]) ** exponent
    for shunt in (*net.shunts.rows(), *net.switched_shunts.rows()):
        at_1_pu = complex(shunt["g_mw"], -shunt["b_mvar"]) / net.base_mva
        drawn[shunt["bus"]] += at_1_pu * abs(voltage[shunt["bus"]]) ** 2 * shunt["in_service"]
    return drawn


def _entering(branch: Row, voltage: ByBus) -> ByBus:
    """The power that enters a line or a transformer at each of its buses."""
    buses = [branch[end] for end in WINDING_BUSES if branch.get(end, 0) > 0]
    if not branch["in_service"]:
        return dict.fromkeys(buses, 0j)
    ratios = (
        cmath.rect(branch.get(f"{w}_ratio_pu", 1.0), math.radians(branch.get(f"{w}_angle_deg", 0.0)))
        for w in WINDINGS
    )
    inner = [voltage[bus] / ratio for bus, ratio in zip(buses, ratios, strict=False)]
    legs = _star_impedances(branch) if len(buses) == 3 else [complex(branch["r_pu"], branch["x_pu"]) / 2] * 2
    middle = sum(u / z for u, z in zip(inner, legs, strict=True)) / sum(1 / z for z in legs)
    entering = {
        bus: u * ((u - middle) / z + 0.5j * branch["charging_pu"] * u).conjugate()
        for bus, u, z in zip(buses, inner, legs, strict=True)
    }
    for bus, end in zip(buses, ("from", "to"), strict=False):
        entering[bus] += abs(voltage[bus]) ** 2 * complex(branch[f"{end}_g_pu"], -branch[f"{end}_b_pu"])
    return entering


def _star_impedances(transformer: Row) -> list[complex]:
    z12, z23, z31 = (complex(transformer[f"r{p}_pu"], transformer[f"x{p}_pu"]) for p in ("", "23", "31"))
    return [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]
