"""PSS/E's optimal power flow data."""

from pfkit.declare import Record, Revision, Samples, integer, text

from .constraints import EQUATIONS, FLOWS, MACHINES, VOLTAGE
from .controls import ADJUSTABLE, COSTS, DISPATCH
from .shared import psse, section

HEADER = Record(
    "header",
    "Change code",
    [
        integer("icode", "0 replaces all OPF data, 1 changes the records listed", 0, choices=(0, 1)),
        integer("rev", "Revision", otherwise="told from the records"),
    ],
    single=True,
)

FRAMING = [
    section(
        "setting",
        "SYSTEM-WIDE",
        "A system-wide record",
        text("line", "The whole record", "", verbatim=True, since=34),
        framing=True,
    ),
]

FORMAT = psse.companion_format(
    records=[HEADER, VOLTAGE, *ADJUSTABLE, *DISPATCH, *COSTS, *MACHINES, *FLOWS, *EQUATIONS, *FRAMING],
    revisions=[
        Revision(30, ("raw/tokens.lark", "v30.lark")),
        *(Revision(number, base=30) for number in (31, 32, 33)),
        Revision(34, "v34.lark", base=30),
        *(Revision(number, base=34) for number in (35, 36)),
    ],
    default_revision=35,
    counts={"LINEAR_PAIRS": "_NEXT_LINEAR", "QUADRATIC_PAIRS": "_NEXT_QUADRATIC"},
    expectations={
        **dict.fromkeys(
            ("NUMBER_AND_COMMA", "BARE_LABEL", "DEVICE_TYPE", "TAP_TYPE", "FLOW_TYPE"), "a field"
        ),
        **dict.fromkeys(("LINEAR_PAIRS", "QUADRATIC_PAIRS"), "the number of points"),
        **dict.fromkeys(("_NEXT_LINEAR", "_NEXT_QUADRATIC"), "a point"),
        "_LIST_END": "the 0 that ends the list of members",
        "SETTING": "a system-wide record",
    },
    samples=dict.fromkeys(("linearcost", "quadraticcost"), Samples(shapes=({"label": ...},))),
)
