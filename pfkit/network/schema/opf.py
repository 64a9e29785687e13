"""The controls and constraints of an optimal power flow. No other study uses them.

``docs/opf.md`` says how each enters the model. The costs of generation are in ``costs``.
"""

from pfkit.core.table import Column
from pfkit.network.schema.columns import CIRCUIT, NAME, bus, choice

_NUMBER = Column("number", 0, "Number")
_IN_USE = Column("in_service", True, "Whether the optimal power flow uses it")
_GENERATOR = [bus("bus", "The bus of the generator"), Column("id", "1", "The generator")]
_ENDS = [
    bus("from_bus", "The end of the branch at which the flow is measured"),
    bus("to_bus", "Its other end"),
    bus("tertiary_bus", "The third bus of a three-winding transformer"),
    CIRCUIT,
]
_ENFORCEMENT = [
    choice(
        "limit_type",
        "hard: always kept; report: only reported; linear, quadratic: may be exceeded at a penalty",
        *("hard", "report", "linear", "quadratic"),
    ),
    Column("penalty", 1.0, "Cost of an excess of 1 pu over a soft limit"),
]


def _multiplier(of: str) -> list[Column]:
    return [
        Column("multiplier", 1.0, f"Factor on {of} from which the search starts"),
        Column("multiplier_max", 1.0, "Largest factor"),
        Column("multiplier_min", 1.0, "Smallest factor"),
    ]


_CONTROLS = {
    "dispatch_tables": [
        _NUMBER,
        Column("p_max_mw", 9999.0, "Most power of its generators together, in place of their own limits"),
        Column("p_min_mw", -9999.0, "Least power of its generators together"),
        Column("in_service", True, "Whether its generators are dispatched; if not, they keep their MW"),
    ],
    "dispatch_units": [
        *_GENERATOR,
        Column("dispatch_table", 1, "Number of its dispatch table; 0 means that it keeps its MW"),
        Column("fraction", 1.0, "Its share of the table's power, relative to the sum over the table"),
    ],
    "adjustable_shunts": [
        bus(),
        Column("id", "1", "The fixed shunt that it adds to, which need not exist"),
        Column("b_mvar", 0.0, "Added Mvar at 1 pu from which the search starts; a capacitor is positive"),
        Column("b_max_mvar", 0.0, "Most that may be added"),
        Column("b_min_mvar", 0.0, "Least that may be added"),
        Column("cost_per_mvar", 1.0, "Cost of each Mvar that is added, of either sign"),
        _IN_USE,
    ],
    "load_tables": [
        _NUMBER,
        *_multiplier("its loads"),
        Column("cost_per_pu", 1.0, "Cost of changing the active load by 1 pu"),
        _IN_USE,
    ],
    "adjustable_loads": [
        bus("bus", "The bus of the load"),
        Column("id", "1", "The load"),
        Column("load_table", 0, "Number of the table that scales it; 0 means none"),
    ],
    "adjustable_reactances": [
        bus("from_bus", "One end of the branch"),
        bus("to_bus", "Its other end"),
        CIRCUIT,
        *_multiplier("its reactance"),
        Column("cost_per_pu", 1.0, "Cost of changing the reactance by 1 pu"),
        _IN_USE,
    ],
}

_GENERATOR_LIMITS = {
    "reserves": [
        _NUMBER,
        Column("required_mw", 0.0, "The reserve that its members must hold together; 0 means none"),
        Column("time_minutes", 9999.0, "The time within which they must give it"),
        _IN_USE,
    ],
    "reserve_members": [Column("reserve", 0, "Number of the reserve"), *_GENERATOR],
    "reserve_units": [
        *_GENERATOR,
        Column("ramp_mw_per_minute", 9999.0, "How fast its output can rise"),
        Column("capability_mw", 9999.0, "Most that its output and its reserve may come to"),
    ],
    "reactive_capabilities": [
        *_GENERATOR,
        Column("xd_pu", 1.0, "Synchronous reactance, on the machine base"),
        Column("stator_current_max_pu", 1.0, "Largest stator current, on the machine base"),
        Column("lagging_power_factor", 1.0, "Rated lagging power factor"),
        Column("leading_power_factor", 1.0, "Rated leading power factor"),
        Column("absorption_max_pu", 1.0, "Most reactive power absorbed at 0 MW, on the machine base"),
        choice(
            "field_voltage",
            "How it may move from the stored state; with unused, the generator's own Mvar limits apply",
            *("fixed", "free", "down", "up", "unused"),
        ),
    ],
}

_NETWORK_LIMITS = {
    "voltage_limits": [
        bus("bus", "The bus, whose own limits these replace"),
        Column("v_max_pu", 9999.0, "Highest normal voltage"),
        Column("v_min_pu", -9999.0, "Lowest normal voltage"),
        Column("emergency_v_max_pu", 9999.0, "Highest emergency voltage"),
        Column("emergency_v_min_pu", -9999.0, "Lowest emergency voltage"),
        *_ENFORCEMENT,
    ],
    "flow_limits": [
        *_ENDS,
        Column("id", "1", "Tells apart the limits of one branch"),
        choice("quantity", "What is limited; a current is in MVA at 1 pu", "current", "mw", "mvar", "mva"),
        Column("flow_max_mva", 0.0, "Highest normal flow, in MW, Mvar or MVA"),
        Column("flow_min_mva", 0.0, "Lowest normal flow"),
        Column("emergency_flow_max_mva", 0.0, "Highest emergency flow"),
        Column("emergency_flow_min_mva", 0.0, "Lowest emergency flow"),
        *_ENFORCEMENT,
    ],
    "interface_limits": [
        Column("number", 0, "Number, which has no connection with those of the table interfaces"),
        NAME,
        choice("quantity", "What is limited", "mw", "mvar"),
        Column("flow_max_mva", 0.0, "Highest total flow, in MW or Mvar"),
        Column("flow_min_mva", 0.0, "Lowest total flow"),
        *_ENFORCEMENT,
    ],
    "interface_limit_branches": [Column("interface", 0, "Number in interface_limits"), *_ENDS],
    "linear_constraints": [
        _NUMBER,
        NAME,
        Column("sum_max", 0.0, "Highest sum of its terms"),
        Column("sum_min", 0.0, "Lowest sum of its terms"),
    ],
    "linear_terms": [
        Column("constraint", 0, "Number in linear_constraints"),
        choice(
            "variable",
            "What the coefficient multiplies, in pu or radians; a tap is the inverse ratio, or the angle",
            *("voltage", "angle", "dispatch_table", "generator_q", "tap", "flow", "interface"),
            *("adjustable_shunt", "switched_shunt", "load_table"),
        ),
        Column("coefficient", 1.0, "Factor on the variable"),
        Column("number", 0, "The dispatch table, interface limit or load table"),
        bus("bus", "The bus of a voltage, an angle, a generator or a shunt"),
        Column("id", "1", "The generator, adjustable shunt or flow limit"),
        bus("from_bus", "One end of the branch of a tap or a flow limit"),
        bus("to_bus", "Its other end"),
        bus("tertiary_bus", "The third bus of a three-winding transformer"),
        CIRCUIT,
    ],
}

TABLES = _CONTROLS | _GENERATOR_LIMITS | _NETWORK_LIMITS
