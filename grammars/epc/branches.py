"""Branch sections, transformers, impedance tables, and lines described by their conductors."""

from pfkit.declare import integer, real, text

from .shared import (
    AREA_ZONE,
    CIRCUIT,
    LONG_ID,
    MORE_OWNERS,
    PLANNING,
    SECTION,
    TWO_ENDS,
    bus,
    group,
    loss_share,
    on_next_line,
    owners,
    ratings,
    status,
    unless_powerio,
    unused,
    values,
)

SECTION_KEY = [*TWO_ENDS, CIRCUIT, SECTION, LONG_ID]
OHMS = integer("ohms", "1 if impedances are in ohms, 0 if in per unit", 0, choices=(0, 1))

BRANCH = group(
    "branch",
    "Branch section",
    [
        *SECTION_KEY,
        values(
            status("1 in service, 0 out, 2 bypassed", (0, 1, 2)),
            real("r", "Resistance", unit="pu"),
            real("x", "Reactance", unit="pu"),
            real("b", "Total charging susceptance; microsiemens with ohmic data", 0.0, unit="pu"),
            *ratings(1, 4),
            loss_share("al"),
            real("l", "Length, for information", 0.0),
            on_next_line(AREA_ZONE[0]),
            AREA_ZONE[1],
            real("gi", "Magnetising conductance of a transformer that ends the line", 0.0, unit="pu"),
            real("tf", "Ratio at the from bus; 0 is none", 0.0, unit="pu"),
            real("tt", "Ratio at the to bus; 0 is none", 0.0, unit="pu"),
            *PLANNING,
            integer("type", "Type of line; 0 is an ordinary one", 0),
            *ratings(5, 8),
            *owners(8),
            MORE_OWNERS,
            OHMS,
        ),
    ],
    "ck  se  long_id_    st resist   react   charge   rate1  rate2  rate3  rate4 aloss  lngth",
    key=("f_bus", "t_bus", "ck", "sec"),
)


def _impedance(pair, between, base):
    return [
        real(f"z{pair}r", f"Resistance {between}, on {base}", 0.0, unit="pu"),
        real(f"z{pair}x", f"Reactance {between}, on {base}", None if pair == "ps" else 0.0, unit="pu"),
    ]


def _rated_voltage(name, winding):
    return real(name, f"Rated voltage of the {winding}; 0 is the bus's base", 0.0, unit="kV")


_PHASE_SHIFT = real("anglp", "Phase shift of the primary", 0.0, unit="deg")
_FIRST_OWNER, *_OTHER_OWNERS = owners(8)

TRANSFORMER = group(
    "transformer",
    "Transformer with two or three windings",
    [
        *TWO_ENDS,
        CIRCUIT,
        unless_powerio((), SECTION),
        LONG_ID,
        values(
            status("1 in service, 0 out; 2, 3, 4 open the secondary, tertiary, primary", (0, 1, 2, 3, 4)),
            integer(
                "type",
                "The tap holds: 1 nothing, 2 a voltage, 3 Mvar, 4 MW; 11 to 14 are the same",
                1,
                choices=(1, 2, 3, 4, 11, 12, 14),
            ),
            *bus("reg_", "Regulated bus"),
            integer("iztabl", "Impedance table; 0 is none", 0),
            *bus("int_", "Star point"),
            *bus("tert_", "Tertiary bus"),
            *AREA_ZONE,
            real("tbase", "Base of the primary and secondary; 0 is the system base", 0.0, unit="MVA"),
            *_impedance("ps", "from primary to secondary", "tbase"),
            *_impedance("pt", "from primary to tertiary", "tbasept"),
            *_impedance("ts", "from tertiary to secondary", "tbasets"),
            on_next_line(_rated_voltage("vnomp", "primary")),
            _rated_voltage("vnoms", "secondary"),
            _rated_voltage("vnomt", "tertiary"),
            unless_powerio(_PHASE_SHIFT, unused(25)),
            real("gmag", "Magnetising conductance, on tbase", 0.0, unit="pu"),
            real("bmag", "Magnetising susceptance, on tbase; positive is capacitive", 0.0, unit="pu"),
            *ratings(1, 4),
            unless_powerio(loss_share(), _PHASE_SHIFT),
            real("tmax", "Highest tap in pu, or angle in degrees with type 4", 1.5),
            real("tmin", "Lowest tap or angle", 0.5),
            real("vtmax", "Top of the band, in pu, Mvar or MW by type", 1.5),
            real("vtmin", "Bottom of the band", 0.5),
            real("stepp", "Step of the tap or angle; its sign has no effect, and 0 is continuous", 0.0),
            real("tapp", "Moving tap of the primary; 0 is 1", 1.0, unit="pu"),
            real("tapfp", "Fixed tap of the primary; 0 is 1", 1.0, unit="pu"),
            real("tapfs", "Fixed tap of the secondary; 0 is 1", 1.0, unit="pu"),
            real("tapft", "Fixed tap of the tertiary; 0 is 1", 1.0, unit="pu"),
            *PLANNING,
            *ratings(5, 8),
            on_next_line(_FIRST_OWNER),
            *_OTHER_OWNERS,
            MORE_OWNERS,
            OHMS,
            on_next_line(real("tbasept", "Base of the primary and tertiary; 0 is tbase", 0.0, unit="MVA")),
            real("tbasets", "Base of the tertiary and secondary; 0 is tbase", 0.0, unit="MVA"),
            real("angls", "Phase shift of the secondary", 0.0, unit="deg"),
            real("anglt", "Phase shift of the tertiary", 0.0, unit="deg"),
            *ratings(1, 3, "rs", " of the secondary"),
            *ratings(1, 3, "rt", " of the tertiary"),
            loss_share("alosss", "the secondary"),
            loss_share("alosst", "the tertiary"),
            integer("rxunits", "Units in which a program shows impedances; it has no effect", 0),
            integer("gbunits", "The same for the magnetising admittance", 0),
            integer("tunits", "The same for taps", 0),
            real("rcomp", "Load-drop compensation resistance", 0.0, unit="pu"),
            real("xcomp", "Load-drop compensation reactance", 0.0, unit="pu"),
        ),
    ],
    "ck   long_id_    st ty --no---    reg_name    zt    int    tert    ar zone  tbase   ps_r    ps_x",
    key=("f_bus", "t_bus", "tert_bus", "ck", "sec"),
)

Z_TABLE = group(
    "z_table",
    "Impedance adjustment table; unused points are zeros",
    [
        integer("no", "Table number"),
        integer("ta", "It follows 0 the moving tap, 1 the phase shift", 0, choices=(0, 1)),
        *(
            [real(f"t{k}", f"Tap or angle at point {k}", 0.0), real(f"f{k}", f"Factor at point {k}", 0.0)]
            for k in range(11)
        ),
    ],
)

_WIRES = {"a": "phase a", "b": "phase b", "c": "phase c", "n": "the neutral", "m": "the service wire"}

LINE = group(
    "line",
    "Line section described by its pole and conductors",
    [
        *SECTION_KEY,
        values(
            status(),
            text("pole", "Type of pole", "", width=8),
            real("len", "Length", 0.0, unit="mile"),
            *(
                [
                    integer(f"ws{wire}", f"Place of {name} on the pole; 0 if it is absent", 0),
                    text(f"cond{wire}", f"Conductor of {name}", "NONE"),
                ]
                for wire, name in _WIRES.items()
            ),
            *AREA_ZONE,
            integer("ncb", "Conductors in a bundle", 1),
            real("rating", "Rating", 0.0, unit="A"),
            *PLANNING,
            *owners(8),
            real("r", "Resistance", 0.0, unit="pu"),
            real("x", "Reactance", 0.0, unit="pu"),
            real("b", "Total charging susceptance", 0.0, unit="pu"),
            real("r0", "Zero-sequence resistance", 0.0, unit="pu"),
            real("x0", "Zero-sequence reactance", 0.0, unit="pu"),
            real("b0", "Zero-sequence charging susceptance", 0.0, unit="pu"),
            *(real(f"a{k}", f"Ampacity of {name}", 0.0, unit="A") for k, name in enumerate(_WIRES.values())),
            loss_share("al"),
        ),
    ],
    omit_empty=True,
)

BRANCHES = [*BRANCH, *TRANSFORMER, *Z_TABLE, *LINE]
