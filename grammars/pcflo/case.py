"""The records of BDAT, LDAT, ADAT and SPECTRA. Percent is of the system base, which no file states."""

import math

from pfkit.declare import Record, integer, real, text


def table(name, heading, meaning, fields, key=()):
    """A file of one kind of record, printed under the manual's heading and the names of its fields."""
    return Record(
        name, meaning, fields, opening=f":{heading}\n:{','.join(f.name for f in fields)}\n", key=key
    )


def percent(name, meaning, default=0.0, **options):
    return real(name, meaning, default, unit="%", **options)


def per_unit(name, meaning):
    return real(name, meaning, 0.0, unit="pu")


def impedance(r, x, of):
    return [per_unit(r, f"Resistance {of}"), per_unit(x, f"Reactance {of}")]


def connection(name, of):
    return integer(name, f"0 or 1 if {of} is a grounded wye; else it passes no zero sequence", 0)


BUS = table(
    "bus",
    "Bus Data",
    "A bus of BDAT, with its generation, load, shunt and nonlinear device",
    [
        integer("number", "Bus number", limits=(1, math.inf)),
        text("name", "Name", "", _written_width=12),
        integer("type", "1 swing, 2 PV, 3 PQ", choices=(1, 2, 3)),
        percent("p_gen", "Linear active generation"),
        percent("q_gen", "Linear reactive generation"),
        percent("p_load", "Linear active load"),
        percent("q_load", "Linear reactive load"),
        per_unit("desired_voltage", "Voltage to hold, here or at the remote bus"),
        percent("shunt_q_load", "Reactive power that a shunt draws at 1 pu; negative for a capacitor"),
        percent("q_max", "Highest reactive generation", None, otherwise="no limit"),
        percent("q_min", "Lowest reactive generation", None, otherwise="no limit"),
        integer("area", "Control area", 1),
        integer("remote_bus", "The bus whose voltage it holds; 0 means its own", 0),
        connection("shunt_connection", "the shunt"),
        *impedance("r1", "x1", "of the machine in the positive sequence, subtransient"),
        *impedance("r2", "x2", "of the machine in the negative sequence"),
        *impedance("r0", "x0", "of the machine in the zero sequence, without its grounding"),
        connection("machine_connection", "the machine"),
        *impedance("grounding_r", "grounding_x", "from the machine's neutral to ground, not tripled"),
        percent("nonlinear_p_gen", "Active generation of the nonlinear device"),
        percent("nonlinear_p_load", "Active load of the nonlinear device"),
        per_unit("power_factor", "Displacement power factor of the device; negative is leading"),
        integer("device_type", "1 to 13 built in, 14 to 33 from SPECTRA", 0, choices=tuple(range(34))),
        real("device_shift", "Angle by which the system side leads the device side", 0.0, unit="deg"),
        connection("load_connection", "the linear load"),
    ],
    key=("number",),
)

BRANCH = table(
    "branch",
    "Line and Transformer Data",
    "A line, a transformer or a branch to neutral, of LDAT",
    [
        integer("from_bus", "From bus; blank or 0 is neutral", 0, limits=(1, math.inf)),
        integer("to_bus", "To bus; blank or 0 is neutral", 0, limits=(1, math.inf)),
        integer("circuit", "Circuit number", otherwise="the next free one"),
        *impedance("r", "x", "in series, positive and negative sequence"),
        percent("charging", "Total charging, positive and negative sequence"),
        percent("rating", "Rating; 0 means none"),
        real("tap_min", "Lowest tap or phase shift", 0.0, unit="pu or deg"),
        real("tap_max", "Highest tap or phase shift", 0.0, unit="pu or deg"),
        real("tap_step", "Step of the tap or phase shift; 0 means continuous", 0.0, unit="pu or deg"),
        per_unit("tap", "Tap on the from side; 0 means none"),
        real("phase_shift", "Angle by which the from side leads the to side", 0.0, unit="deg"),
        integer("controlled_bus", "The bus whose voltage the tap holds", 0),
        integer("controlled_side", "1 if that bus is on the from side, 2 the to side", 0, choices=(0, 1, 2)),
        real("desired", "Voltage to hold, or active flow from the from bus", 0.0, unit="pu or %"),
        *impedance("r0", "x0", "in series, zero sequence, without the grounding"),
        percent("charging0", "Total charging, zero sequence"),
        integer(
            "connection",
            "From and to windings: 0 or 1 GY-GY, 2 GY-Y, 3 Y-GY, 4 Y-Y, 5 D-D, 6 GY-D, 7 Y-D, 8 D-GY, 9 D-Y. "
            "To neutral: 0 or 1 grounded, else not",
            0,
            choices=tuple(range(10)),
        ),
        *impedance("grounding_r", "grounding_x", "from the wye point to ground, not tripled"),
        real("doubling", "Order at which skin effect doubles the resistance; 0 means that of OPTIONS", 0.0),
        real("doubling0", "The same for the zero-sequence and grounding resistance", 0.0),
    ],
)

AREA = table(
    "area",
    "Area Interchange Data",
    "A control area of ADAT",
    [
        integer("number", "Area number"),
        integer("split_losses", "0 meters tie lines at their from bus; else their losses are shared", 0),
        integer("control_bus", "The plant that holds the export; 0 means none", 0),
        percent("export", "Desired export"),
        percent("tolerance", "Allowed error of the export"),
        text("name", "Name", "", _written_width=20),
    ],
    key=("number",),
)

HARMONIC = table(
    "harmonic",
    "Harmonic Current Spectral Data",
    "One order of a user's current spectrum, of SPECTRA",
    [
        text("series", "The kind of Fourier series", choices=("SIN", "COS"), quoted=False),
        integer("device_type", "The device type that it defines", choices=tuple(range(14, 34))),
        integer("order", "Harmonic order"),
        per_unit("magnitude", "Of the fundamental if order 1 is given, else of the system base"),
        real("angle", "Angle of the current that the device draws", 0.0, unit="deg"),
    ],
)
