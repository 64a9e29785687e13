"""The four layouts of OPTIONS."""

from pfkit.declare import Record, integer, real, text


def study(name, heading, meaning, fields):
    opening = f":{heading}\n:{','.join(field.name for field in fields)}\n"
    return Record(name, meaning, fields, opening=opening, omit_empty=True)


def flag(name, meaning, default="F"):
    return text(name, meaning, default, choices=("T", "F"), quoted=False)


ORDER = {"limits": (1, 49), "fit": "clip"}
ORDERING = integer("ordering", "Method of ordering the buses", 2, choices=(1, 2, 3))
ITERATION = [
    ORDERING,
    flag("gauss_seidel", "Whether to start with Gauss-Seidel iterations", "T"),
    real("gauss_mismatch", "Mismatch at which they end", 0.5, unit="pu"),
    real("acceleration", "Their acceleration factor", 1.2),
    real("update_cap", "Their largest voltage step", 0.005, unit="pu"),
    real("tolerance", "Largest mismatch of the solution", 5e-6, unit="pu"),
]
HARMONIC_MODELS = [
    integer(
        "load_model",
        "Linear loads: 0 or 1 resistive, 2 parallel R and L, 3 series R and L, 4 left out",
        0,
        choices=(0, 1, 2, 3, 4),
    ),
    real("motor_fraction", "The part of every linear load that is motors", 0.0),
    real("doubling", "Order at which skin effect doubles every resistance; 0 means none", 0.0),
]

OPTIONS = [
    Record(
        "title",
        "The first line of OPTIONS that is no comment",
        [text("title", "Title of the case", "", verbatim=True)],
    ),
    study(
        "loadflow",
        "Loadflow Solution Options",
        "Asks for a load flow",
        [
            *ITERATION,
            flag("no_remote_regulation", "PV buses hold their own voltage"),
            flag("no_interchange", "Areas do not hold their export"),
            flag("no_q_limits", "PV buses have no reactive limits"),
            flag("no_taps", "Taps do not hold voltages"),
            *(integer(f"output_area{k}", "An area to limit the printed output to", 0) for k in range(1, 6)),
        ],
    ),
    study(
        "short_circuit",
        "Short Circuit Solution Options",
        "Asks for the impedance matrices of a short-circuit study",
        [ORDERING, flag("neighbours_only", "Only the diagonal, and the elements between neighbours", "T")],
    ),
    study(
        "harmonics",
        "Full Harmonic Solution Options",
        "Asks for a harmonic solution",
        [*ITERATION, integer("highest_order", "Highest harmonic", 49, **ORDER), *HARMONIC_MODELS],
    ),
    study(
        "scan",
        "Harmonic Impedance Scan",
        "Asks for an impedance scan",
        [
            *ITERATION,
            integer("lowest_order", "First harmonic", 1, **ORDER),
            integer("highest_order", "Last harmonic", 49, **ORDER),
            integer("steps", "Steps from one harmonic to the next", 1, limits=(1, 100), fit="clip"),
            flag("diagonal_only", "Only the driving-point impedances", "T"),
            *(integer(f"bus{k}", "A bus to scan; with none, all are scanned", 0) for k in range(1, 6)),
            *HARMONIC_MODELS,
        ],
    ),
]
