"""The numeric matrices. Any cell may be arithmetic, such as 12/sqrt(3), which the lowering works out."""

import math
from functools import partial

from pfkit.declare import Record, integer, real
from pfkit.syntax.declaration import Field

number = partial(real, or_text=True)
whole = partial(integer, or_text=True)
bus = partial(whole, limits=(1, math.inf))


def matrix(
    name: str, meaning: str, fields: list[Field], *, optional: bool = False, key: tuple[str, ...] = ()
) -> Record:
    return Record(
        name,
        meaning,
        fields,
        opening=f"\n%% {meaning}\nmpc.{name} = [\n",
        prefix="\t",
        suffix=";\n",
        closing="];\n",
        omit_empty=optional,
        key=key,
    )


def multipliers(unit: str, **limits: str) -> list[Field]:
    """Results of an optimal power flow: what one more unit of a limit would save."""
    return [
        number(name, f"Shadow price of {limit}", 0.0, unit=f"cost/{unit}") for name, limit in limits.items()
    ]


BUS = [
    bus("bus_i", "Bus number"),
    whole("bus_type", "1 load, 2 generator, 3 reference, 4 isolated", choices=(1, 2, 3, 4)),
    number("pd", "Active demand", unit="MW"),
    number("qd", "Reactive demand", unit="Mvar"),
    number("gs", "Shunt conductance, as the power drawn at 1 pu", unit="MW"),
    number("bs", "Shunt susceptance, as the power supplied at 1 pu", unit="Mvar"),
    whole("bus_area", "Area"),
    number("vm", "Voltage magnitude", unit="pu"),
    number("va", "Voltage angle", unit="deg"),
    number("base_kv", "Base voltage; 0 means unknown", unit="kV"),
    whole("zone", "Loss zone", 1, expected=True),
    number("vmax", "Highest voltage", 1.1, unit="pu", expected=True),
    number("vmin", "Lowest voltage", 0.9, unit="pu", expected=True),
    number("lam_p", "Marginal price of active power", 0.0, unit="cost/MW"),
    number("lam_q", "Marginal price of reactive power", 0.0, unit="cost/Mvar"),
    *multipliers("pu", mu_vmax="VMAX", mu_vmin="VMIN"),
]

GEN = [
    bus("gen_bus", "Bus number"),
    number("pg", "Active output", unit="MW"),
    number("qg", "Reactive output", unit="Mvar"),
    number("qmax", "Highest reactive output", unit="Mvar"),
    number("qmin", "Lowest reactive output", unit="Mvar"),
    number("vg", "Voltage set point", unit="pu"),
    number("mbase", "Machine base", unit="MVA"),
    whole("gen_status", "In service if above 0", choices=(0, 1)),
    number("pmax", "Highest active output", unit="MW"),
    number("pmin", "Lowest active output", unit="MW"),
    number("pc1", "Active output at the lower point of the capability curve", 0.0, unit="MW"),
    number("pc2", "Active output at its upper point", 0.0, unit="MW"),
    number("qc1min", "Lowest reactive output at PC1", 0.0, unit="Mvar"),
    number("qc1max", "Highest reactive output at PC1", 0.0, unit="Mvar"),
    number("qc2min", "Lowest reactive output at PC2", 0.0, unit="Mvar"),
    number("qc2max", "Highest reactive output at PC2", 0.0, unit="Mvar"),
    number("ramp_agc", "Ramp rate when following load", 0.0, unit="MW/min"),
    number("ramp_10", "Reserve that it can give in 10 minutes", 0.0, unit="MW"),
    number("ramp_30", "Reserve that it can give in 30 minutes", 0.0, unit="MW"),
    number("ramp_q", "Ramp rate of the reactive output", 0.0, unit="Mvar/min"),
    number("apf", "Participation factor in its area", 0.0),
    *multipliers("MW", mu_pmax="PMAX", mu_pmin="PMIN"),
    *multipliers("Mvar", mu_qmax="QMAX", mu_qmin="QMIN"),
]

BRANCH = [
    bus("f_bus", "From bus, at which the tap stands"),
    bus("t_bus", "To bus"),
    number("br_r", "Series resistance", unit="pu"),
    number("br_x", "Series reactance", unit="pu"),
    number("br_b", "Total charging susceptance", unit="pu"),
    number("rate_a", "Long-term rating; 0 means none", unit="MVA"),
    number("rate_b", "Short-term rating; 0 means none", unit="MVA"),
    number("rate_c", "Emergency rating; 0 means none", unit="MVA"),
    number("tap", "Turns ratio; 0 marks a line", unit="pu"),
    number("shift", "Angle by which the from bus leads", unit="deg"),
    whole("br_status", "1 in service, 0 out", choices=(0, 1)),
    number("angmin", "Least angle from the from bus to the to bus", -360.0, unit="deg"),
    number("angmax", "Greatest angle from the from bus to the to bus", 360.0, unit="deg"),
    number("pf", "Solved active power that enters at the from bus", 0.0, unit="MW"),
    number("qf", "Solved reactive power that enters at the from bus", 0.0, unit="Mvar"),
    number("pt", "Solved active power that enters at the to bus", 0.0, unit="MW"),
    number("qt", "Solved reactive power that enters at the to bus", 0.0, unit="Mvar"),
    *multipliers("MVA", mu_sf="the rating at the from bus", mu_st="the rating at the to bus"),
    *multipliers("deg", mu_angmin="ANGMIN", mu_angmax="ANGMAX"),
]

DCLINE = [
    bus("f_bus", "From bus"),
    bus("t_bus", "To bus"),
    whole("br_status", "1 in service, 0 out", choices=(0, 1)),
    number("pf", "Active power drawn from the from bus", unit="MW"),
    number("pt", "Active power delivered to the to bus", unit="MW"),
    number("qf", "Reactive power fed into the from bus", unit="Mvar"),
    number("qt", "Reactive power fed into the to bus", unit="Mvar"),
    number("vf", "Voltage set point of the from bus", unit="pu"),
    number("vt", "Voltage set point of the to bus", unit="pu"),
    number("pmin", "Least PF", unit="MW"),
    number("pmax", "Greatest PF", unit="MW"),
    number("qminf", "Least QF", unit="Mvar"),
    number("qmaxf", "Greatest QF", unit="Mvar"),
    number("qmint", "Least QT", unit="Mvar"),
    number("qmaxt", "Greatest QT", unit="Mvar"),
    number("loss0", "Constant part of the loss", unit="MW"),
    number("loss1", "Further loss, as a fraction of PF"),
    *multipliers("MW", mu_pmin="PMIN", mu_pmax="PMAX"),
    *multipliers("Mvar", mu_qminf="QMINF", mu_qmaxf="QMAXF", mu_qmint="QMINT", mu_qmaxt="QMAXT"),
]

AREAS = [whole("area_i", "Area number"), whole("price_ref_bus", "The bus whose price is the area's", 0)]

GENCOST = Record(
    "gencost",
    "Costs: a row for each generator, and optionally a second set of rows for reactive output",
    [
        whole("model", "1 piecewise linear, 2 polynomial", choices=(1, 2)),
        number("startup", "Cost of a start"),
        number("shutdown", "Cost of a stop"),
        whole("ncost", "Number of points or of coefficients"),
    ],
    opening="\n%% Costs\nmpc.gencost = [\n",
    prefix="\t",
    suffix="",
    ending=";\n",
    closing="];\n",
    omit_empty=True,
)

COST = Record(
    "cost",
    "One of the numbers that follow NCOST",
    [number("value", "Output and cost of each point in turn, or coefficients from the highest power down")],
    prefix="\t",
    suffix="",
)

MATRICES = [
    matrix("bus", "Buses", BUS, key=("bus_i",)),
    matrix("gen", "Generators", GEN),
    matrix("branch", "Lines and transformers", BRANCH),
    matrix("areas", "Areas", AREAS, optional=True),
    GENCOST,
    COST,
    matrix("dcline", "DC lines", DCLINE, optional=True),
]
