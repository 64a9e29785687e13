"""The controls that an optimal power flow may adjust, and their costs."""

from pfkit.declare import Record, integer, real

from .shared import (
    BRANCH,
    BUS,
    MACHINE,
    STATUS,
    UNUSED_CURVE,
    UNUSED_CURVE_TYPE,
    identifier,
    label,
    section,
    unused,
)

ADJUSTABLE = [
    section(
        "adjshunt",
        "ADJUSTABLE BUS SHUNT",
        "Candidate for shunt compensation",
        [
            BUS,
            identifier("id", "Identifier among the shunts at the bus"),
            real("binit", "Initial added shunt", 0.0, unit="Mvar"),
            real("bmax", "Largest added shunt", 0.0, unit="Mvar"),
            real("bmin", "Smallest added shunt", 0.0, unit="Mvar"),
            real("bcost", "Cost of each Mvar", 1.0),
            STATUS,
            UNUSED_CURVE_TYPE,
            UNUSED_CURVE,
        ],
    ),
    section(
        "load",
        "BUS LOAD",
        "The adjustment table of a load",
        [
            BUS,
            identifier("loadid", "Identifier among the loads at the bus"),
            integer("loadtbl", "Its adjustable load table; 0 means none", 0),
        ],
    ),
    section(
        "loadtable",
        "ADJUSTABLE BUS LOAD",
        "Limits on scaling a group of loads",
        [
            integer("tbl", "Table number"),
            real("lm", "Initial multiplier", 1.0),
            real("lmmax", "Largest multiplier", 1.0),
            real("lmmin", "Smallest multiplier", 1.0),
            unused(real, "lr", "Ratio multiplier"),
            unused(real, "lrmax", "Largest ratio multiplier"),
            unused(real, "lrmin", "Smallest ratio multiplier"),
            real("ldcost", "Cost of each per unit of load", 1.0),
            UNUSED_CURVE_TYPE,
            STATUS,
            UNUSED_CURVE,
        ],
        noun="TABLES",
        key=("tbl",),
    ),
    section(
        "adjreactance",
        "ADJUSTABLE BRANCH REACTANCE",
        "Candidate for series compensation",
        [
            BRANCH,
            real("xmlt", "Initial multiplier of the reactance", 1.0),
            real("xmltmax", "Largest multiplier", 1.0),
            real("xmltmin", "Smallest multiplier", 1.0),
            real("xcost", "Cost of each per unit of reactance", 1.0),
            UNUSED_CURVE_TYPE,
            STATUS,
            UNUSED_CURVE,
        ],
    ),
]

DISPATCH = [
    section(
        "dispatch",
        "GENERATOR DISPATCH",
        "The dispatch table of a machine",
        [
            MACHINE,
            real("disp", "Its fraction of the table's power", 1.0),
            integer("dsptbl", "Its dispatch table; 0 means none", 1),
        ],
        key=("bus", "genid"),
    ),
    section(
        "dispatchtable",
        "ACTIVE POWER DISPATCH",
        "Limits and cost curve of a group of machines",
        [
            integer("tbl", "Table number"),
            real("pmax", "Most power", 9999.0, unit="MW"),
            real("pmin", "Least power", -9999.0, unit="MW"),
            real("fuelcost", "Factor on the cost curve", 1.0, label="FUEL COST"),
            integer("ctyp", "Curve: 1 polynomial, 2 linear pieces, 3 quadratic pieces", 1, choices=(1, 2, 3)),
            STATUS,
            integer("ctbl", "Number of the cost curve; 0 means none", 0),
        ],
        noun="TABLES",
        key=("tbl",),
    ),
]


def _points(name, table, meaning, ordinate):
    fields = [
        integer(table, "Its cost table", inherited=True),
        real("x", "Output", unit="MW"),
        real("y", ordinate),
    ]
    return Record(name, meaning, fields, prefix="\n    ", suffix="")


COSTS = [
    section(
        "linearcost",
        "PIECE-WISE LINEAR COST",
        "Piecewise linear cost curve",
        [
            integer("ltbl", "Table number"),
            label(12),
            integer("npairs", "Number of points", 0, counts="linearpoint"),
        ],
        suffix="",
        ending="\n",
        noun="TABLES",
        key=("ltbl",),
    ),
    _points("linearpoint", "ltbl", "Point of a piecewise linear curve", "Cost per hour"),
    section(
        "quadraticcost",
        "PIECE-WISE QUADRATIC COST",
        "Piecewise quadratic cost curve",
        [
            integer("qtbl", "Table number"),
            label(12),
            real("cost", "Constant of integration", 0.0),
            integer("npairs", "Number of points", 0, counts="quadraticpoint"),
        ],
        suffix="",
        ending="\n",
        noun="TABLES",
        key=("qtbl",),
    ),
    _points("quadraticpoint", "qtbl", "Point of a piecewise quadratic curve", "Incremental cost per MWh"),
    section(
        "polynomialcost",
        "POLYNOMIAL COST",
        "Polynomial and exponential cost curve",
        [
            integer("ptbl", "Table number"),
            label(12),
            real("cost", "Constant term", 0.0),
            real("costlin", "Coefficient of the output", 0.0),
            real("costquad", "Coefficient of its square", 0.0),
            real("costexp", "Coefficient of the exponential", 0.0),
            real("expn", "Factor on the output in the exponent", 0.0),
        ],
        noun="TABLES",
        key=("ptbl",),
    ),
]
