"""The DC network that geomagnetically induced currents flow in. Resistances are those of one phase."""

import math

from pfkit.core.table import Column
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.columns import UNKNOWN, bus, choice

GROUND_PATH = [
    Column("gic_r_ohm", math.inf, "DC resistance from each phase to its neutral; infinite means no path"),
    Column("gic_grounding_ohm", 0.0, "DC resistance from its neutral to the ground grid"),
]

LINES = [
    Column("gic_r_ohm", UNKNOWN, "DC resistance; NaN means that of r_pu"),
    Column("gic_induced_v", UNKNOWN, "Induced voltage, positive at the to bus; NaN means from the field"),
    Column("gic_quadrature_v", 0.0, "Imaginary part of gic_induced_v"),
    Column("gic_from_shunt_ohm", math.inf, "DC resistance of the line's reactor at the from bus"),
    Column("gic_to_shunt_ohm", math.inf, "DC resistance of the line's reactor at the to bus"),
]

TRANSFORMERS = [
    *(
        column
        for w in WINDINGS
        for column in (
            Column(
                f"{w}_gic_r_ohm", UNKNOWN, "DC resistance; of an autotransformer, the series or common part"
            ),
            Column(f"{w}_gic_grounding_ohm", 0.0, "DC resistance from its neutral to the ground grid"),
            Column(f"{w}_gic_blocked", False, "Whether a device in its neutral blocks DC"),
        )
    ),
    choice("gic_core", "Design of its core", "unknown", "single_phase", "shell", "three_leg", "five_leg"),
    Column("gic_mvar_per_a", UNKNOWN, "Reactive loss at 1 pu per effective ampere; NaN means by its core"),
    Column(
        "gic_t_model", False, "A phase shifter: windings 1 and 2 are in series, and 3 grounds their joint"
    ),
]

GROUNDS = [
    choice("equipment", "Kind of its device", "two_terminal_dc", "vsc", "multi_terminal_dc", "facts"),
    Column("name", "", "Name of the device whose converter transformer this is"),
    bus(),
    Column("id", "1", "Tells apart the paths of one device at a bus"),
    *GROUND_PATH,
]

EARTH_LAYERS = [
    Column("model", "", "Name of the earth model; its layers are rows from the surface down"),
    Column("resistivity_ohm_m", 0.0, "Resistivity"),
    Column("thickness_km", math.inf, "Thickness; the last layer's is infinite"),
    Column("beta", 1.0, "The model's factor on the field of a benchmark storm"),
    Column("description", "", "Description of the model"),
]

TABLES = {
    "substations": [
        Column("earth_model", "", "Name of its earth model"),
        Column("grounding_source", "", "How grounding_ohm was found, such as assumed or measured"),
    ],
    "lines": LINES,
    "transformers": TRANSFORMERS,
    "shunts": GROUND_PATH,
    "switched_shunts": GROUND_PATH,
    "loads": GROUND_PATH,
    "gic_grounds": GROUNDS,
    "earth_layers": EARTH_LAYERS,
}
