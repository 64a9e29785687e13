"""What generation costs."""

from pfkit.core.table import Column
from pfkit.network.schema.columns import bus, choice

COSTS = [
    bus(),
    Column("id", "1", "The generator; its cost is the rows that name it"),
    choice("quantity", "The output that is priced", "mw", "mvar"),
    choice(
        "kind",
        "term: cost * output ** exponent; point: of a piecewise linear cost; increment: a point of a "
        "piecewise linear incremental cost, integrated from the first; exponential: cost * exp(exponent * "
        "output)",
        "term",
        "point",
        "increment",
        "exponential",
    ),
    Column("exponent", 0.0, "Power of the output in a term, or its factor in an exponential"),
    Column("output_mva", 0.0, "The MW or Mvar of a point or an increment"),
    Column("cost", 0.0, "Coefficient of a term, cost per hour at a point, or per MWh at an increment"),
]

TABLES = {
    "generators": [
        Column("startup_cost", 0.0, "Cost of a start"),
        Column("shutdown_cost", 0.0, "Cost of a stop"),
    ],
    "costs": COSTS,
}
