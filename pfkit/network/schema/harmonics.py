"""Harmonic sources and frequency-dependent models. ``docs/harmonics.md`` gives each model's formula."""

from pfkit.core.table import Column
from pfkit.network.schema.columns import ID, IN_SERVICE, NAME, bus, choice

SCAN_BUSES = tuple(f"bus{k}" for k in range(1, 6))
# The spectra that need no rows in ``spectra``, in the order of PCFLO's device types 1 to 13.
BUILT_IN_SPECTRA = (
    *(f"{pulses}_pulse_{source}" for pulses in (2, 6, 12, 18) for source in ("current", "voltage")),
    "6_pulse_diversified",
    "electronic",
    "electronic_delta_wye",
    "fluorescent",
    "fluorescent_delta_wye",
)

_BASIC = ("plain", "series", "series_quality", "curve")
_PARALLEL = ("parallel", "parallel_quality")
_AGGREGATE = ("cigre", "cigre_passive", "cigre_motive", "area_motor", "psse_16")
_IEEE = ("ieee_series", "ieee_parallel", "ieee_skin", "ieee_motor", "ieee_two_branch")

ACTIVE = Column("harmonic_active", True, "False leaves it out at harmonics; a branch keeps its plain model")
CURRENT = Column("current_spectrum", "", "Name of the spectrum of its harmonic currents")
VOLTAGE = Column("voltage_spectrum", "", "Name of the spectrum of its harmonic voltages")
DOUBLING = [
    Column("doubling_order", 0.0, "The order at which skin effect doubles its resistance; 0 means none"),
    Column("doubling_order0", 0.0, "The same in the zero sequence, with the grounding resistance"),
]


def _model(*models: str, of: str = "its impedance") -> list[Column]:
    return [
        ACTIVE,
        choice("harmonic_model", f"How {of} follows frequency", "default", *models),
        Column("harmonic_quality", 1.0, "Quality factor, for the models that hold it constant"),
        Column("impedance_curve", "", "Name of its rows in impedance_curves"),
    ]


TABLES: dict[str, list[Column]] = {
    "loads": [
        *_model(*_BASIC, *_PARALLEL, "resistive", *_AGGREGATE, *_IEEE, "none"),
        CURRENT,
        VOLTAGE,
        Column("motor_fraction", 0.0, "The part of it that is motors, at harmonics"),
        Column("device_shift_deg", 0.0, "Angle by which its bus leads the nonlinear device"),
        Column("harmonic_control_a", 0.0, "PSS/E's control current, for information"),
        Column("harmonic_reference_mva", 0.0, "PSS/E's reference compensation power, for information"),
    ],
    "generators": [*_model(*_BASIC, "ieee", "cigre", "hydro_quebec", "none"), CURRENT, VOLTAGE],
    "induction_machines": [*_model(*_BASIC, "none"), CURRENT, VOLTAGE],
    "facts": [*_model(*_BASIC, *_PARALLEL, "cigre", "none"), CURRENT, VOLTAGE],
    "converters": [ACTIVE, CURRENT, VOLTAGE],
    "vsc_lines": [
        Column(f"{end}_{column.name}", column.default, column.meaning)
        for end in ("from", "to")
        for column in (ACTIVE, CURRENT, VOLTAGE)
    ],
    "lines": [*_model("plain", "series", "series_quality", *_PARALLEL, of="each end shunt"), *DOUBLING],
    "transformers": [
        *_model("plain", "electra_167", "ieee_399", "electra_164", "arrillaga", "funk", "curve"),
        CURRENT,
        Column("source_winding", 1, "The winding at whose bus its harmonic currents enter"),
        *DOUBLING,
    ],
    "shunts": [
        choice("harmonic_model", "How its resistance and reactance are connected", "parallel", "series"),
        Column("neutral_x_pu", 0.0, "The reactance from neutral to ground that b0_mvar includes"),
        *DOUBLING,
    ],
    "filters": [
        bus(),
        ID,
        IN_SERVICE,
        Column("r_pu", 0.0, "Resistance of a series filter, which only harmonic studies connect"),
        Column("inductor_x_pu", 0.0, "Reactance of its inductor at the fundamental"),
        Column("capacitor_x_pu", 0.0, "Size of the reactance of its capacitor at the fundamental"),
    ],
    "spectra": [
        NAME,
        choice("quantity", "Rows with one name and quantity make a spectrum", "current", "voltage"),
        Column("order", 1.0, "Harmonic order"),
        Column("magnitude", 0.0, "Size at that order, in the spectrum's unit"),
        Column("angle_deg", 0.0, "Angle of that term of the series"),
        choice("unit", "Percent of the fundamental, amperes, or system per unit", "percent", "a", "pu"),
        choice("series", "The kind of Fourier series", "cosine", "sine"),
        Column("default_angles", False, "PSS/E's flag for default angles, for information"),
    ],
    "impedance_curves": [
        NAME,
        Column("order", 1.0, "Harmonic order"),
        Column("r_factor", 1.0, "Resistance over that at the fundamental"),
        Column("l_factor", 1.0, "Inductance over that at the fundamental"),
        Column("c_factor", 1.0, "Capacitance over that at the fundamental"),
    ],
    "studies": [
        choice("kind", "The study that the case asks for", "harmonics", "impedance_scan", "short_circuit"),
        Column("lowest_order", 1, "First order of a scan"),
        Column("highest_order", 50, "Last order of a scan or of a harmonic solution"),
        Column("steps_per_order", 10, "Points of a scan from one whole order to the next"),
        Column("diagonal_only", True, "False asks for every transfer impedance too"),
        *(bus(name, "A bus to scan; -1 means none") for name in SCAN_BUSES),
    ],
}
