"""PSS/E's sequence data."""

from pfkit.declare import During, Record, Revision, Samples, integer, real, text

from .branches import BRANCH, MUTUAL, TRANSFORMERS
from .injections import BUS_LOADS, CONVERTERS, GENERATORS, INDUCTION_MACHINE, LOAD, SHUNTS
from .respellings import RESPELLINGS
from .shared import psse

HEADER = Record(
    "header",
    "Change code",
    [
        integer("ic", "0 replaces all sequence data, 1 changes the records listed", 0, choices=(0, 1)),
        integer("rev", "Revision", otherwise="told from the records"),
    ],
    single=True,
    suffix=" / SEQUENCE DATA\n",
)


def _setting(name, meaning, fields, **options):
    return Record(name, meaning, During(fields, since=34), keyed=True, prefix=f"{name.upper()},", **options)


def _flag(name, meaning, default=0):
    return integer(name, meaning, default, choices=(0, 1))


SYSTEM_WIDE = [
    _setting(
        "rptformat",
        "Layout of PSS/E's reports",
        [
            _flag("ampout", "1 gives currents and voltages in amperes and kV"),
            _flag("polrou", "1 gives them in polar form"),
            _flag("ampoutz", "1 gives Thevenin impedances in ohms"),
            _flag("polrouz", "1 gives them in polar form"),
        ],
    ),
    _setting(
        "mov",
        "Iteration for metal-oxide varistors",
        [
            integer("iterations", "Most iterations", 20),
            real("tolerance", "Tolerance", 0.01),
            real("movalpha", "Acceleration factor", 0.3),
        ],
    ),
    _setting(
        "scmodel", "Kind of system", [_flag("scnrml", "1 is three-phase, 0 centre-tapped two-phase", 1)]
    ),
    Record(
        "setting",
        "Any other system-wide record",
        text("line", "The whole record", "", verbatim=True, since=34),
        framing=True,
        closing="0 / END OF SYSTEM-WIDE DATA{next}\n",
    ),
]

FORMAT = psse.companion_format(
    records=[
        HEADER,
        *SYSTEM_WIDE,
        *GENERATORS,
        *BUS_LOADS,
        LOAD,
        BRANCH,
        MUTUAL,
        *TRANSFORMERS,
        *SHUNTS,
        INDUCTION_MACHINE,
        *CONVERTERS,
    ],
    revisions=[
        Revision(30, ("raw/tokens.lark", "v30.lark")),
        *(Revision(number, base=30) for number in (31, 32)),
        Revision(33, "v33.lark", base=30),
        Revision(34, "v34.lark", base=33),
        Revision(35, "v35.lark", base=34),
        Revision(36, base=35),
    ],
    default_revision=35,
    expectations={
        "NO_THIRD_BUS": "a third bus or 0",
        "CURVE_TYPE": "TIM or VLT",
        "_LAST_POINT": "the three zeros that end the curve",
        **dict.fromkeys(("_RPTFORMAT", "_MOV", "_SCMODEL"), "a system-wide record"),
    },
    samples={
        "transformer": Samples(shapes=({"kbus": 0}, {"kbus": None})),
        "transformer3": Samples(
            shapes=tuple({"kbus": ..., "cc": code} for code in (None, 1, 2, 6, 12, 17, 341))
        ),
        "ncs": Samples(shapes=({"machid": ...},)),
    },
    respellings=RESPELLINGS,
)
