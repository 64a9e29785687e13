"""Sequence data, as further columns of the equipment. NaN means that the files lack it."""

import math

from pfkit.core.table import Column
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.columns import NAME, UNKNOWN, bus, choice
from pfkit.network.schema.injections import SHUNT_BLOCKS

CONNECTIONS = ("unknown", "grounded_wye", "wye", "delta")
MOV_MODES = ("none", "enabled", "disabled", "spark_gap")

# The zero-sequence impedances between windings 1 and 2, 2 and 3, and 3 and 1.
ZERO_PAIRS = (("r0_pu", "x0_pu"), ("w2_w3_r0_pu", "w2_w3_x0_pu"), ("w1_w3_r0_pu", "w1_w3_x0_pu"))

_MACHINE_ZERO = [
    Column("r0_pu", UNKNOWN, "Zero-sequence resistance, on the machine base, without the grounding"),
    Column("x0_pu", UNKNOWN, "Zero-sequence reactance, on the machine base, without the grounding"),
    choice("connection", "Only a grounded wye passes zero sequence", *CONNECTIONS),
    Column("grounding_r_pu", 0.0, "Resistance from neutral to ground, on the machine base"),
    Column("grounding_x_pu", 0.0, "Reactance from neutral to ground, on the machine base"),
]

_GENERATORS = [
    Column("r1_pu", UNKNOWN, "Positive-sequence resistance, on the machine base"),
    Column("x1_pu", UNKNOWN, "Subtransient reactance, on the machine base"),
    Column("transient_x_pu", UNKNOWN, "Transient reactance, on the machine base"),
    Column("synchronous_x_pu", UNKNOWN, "Synchronous reactance, on the machine base"),
    Column("r2_pu", UNKNOWN, "Negative-sequence resistance, on the machine base"),
    Column("x2_pu", UNKNOWN, "Negative-sequence reactance, on the machine base"),
    *_MACHINE_ZERO,
    Column("reference_deg", 0.0, "PSS/E's angle for its flat profile, for information"),
    Column("fault_curve", "", "For a converter, which has no impedance, its name in fault_curves"),
    Column("negative_fault_curve", "", "The curve of a converter's negative sequence; blank means open"),
    Column("fault_limit_pu", math.inf, "A converter's highest current, on the machine base"),
    Column("fault_band_min_pu", 0.9, "From this voltage up, a voltage curve does not apply"),
    Column("fault_band_max_pu", 1.1, "Top of that dead band"),
]

_LOADS = [
    choice("connection", "Only a grounded wye passes zero sequence", *CONNECTIONS),
    Column("p2_mw", UNKNOWN, "Negative-sequence power at 1 pu; NaN means as in the positive sequence"),
    Column("q2_mvar", UNKNOWN, "Negative-sequence reactive power at 1 pu; positive is inductive"),
    Column("p0_mw", UNKNOWN, "Zero-sequence power at 1 pu, if grounded; NaN means as in the positive"),
    Column("q0_mvar", UNKNOWN, "Zero-sequence reactive power at 1 pu; positive is inductive"),
]

_INDUCTION_MACHINES = [
    *(
        column
        for state in ("subtransient", "transient", "negative")
        for column in (
            Column(f"{state}_current_pu", UNKNOWN, f"Locked-rotor over rated current, {state}"),
            Column(f"{state}_r_over_x", 0.0, "R/X of the impedance that this current gives"),
        )
    ),
    *_MACHINE_ZERO,
]

_LINES = [
    Column("r0_pu", UNKNOWN, "Zero-sequence resistance"),
    Column("x0_pu", UNKNOWN, "Zero-sequence reactance; infinite means open"),
    Column("charging0_pu", 0.0, "Total zero-sequence charging"),
    *(
        Column(f"{end}_{part}0_pu", 0.0, f"Zero-sequence shunt {quantity} at the {end} bus")
        for end in ("from", "to")
        for part, quantity in (("g", "conductance"), ("b", "susceptance"))
    ),
    choice("mov_mode", "Protection of a series capacitor by a metal-oxide varistor", *MOV_MODES),
    Column("mov_rated_ka", 0.0, "Rated current of that varistor"),
]

_TRANSFORMERS = [
    *(
        Column(name, UNKNOWN, f"Zero-sequence {quantity} between windings {pair}")
        for names, pair in zip(ZERO_PAIRS, ("1 and 2", "2 and 3", "3 and 1"), strict=True)
        for name, quantity in zip(names, ("resistance", "reactance"), strict=True)
    ),
    *(
        column
        for w in WINDINGS
        for column in (
            choice(
                f"{w}_connection",
                "How the winding is connected; a third without a bus is a buried delta, real or equivalent",
                *CONNECTIONS,
            ),
            Column(f"{w}_grounding_r_pu", 0.0, "Resistance from its neutral to ground, on its bus's base"),
            Column(f"{w}_grounding_x_pu", 0.0, "Reactance from its neutral to ground, on its bus's base"),
            Column(f"{w}_earthing_r_pu", 0.0, "Zero-sequence resistance from its bus to ground"),
            Column(f"{w}_earthing_x_pu", 0.0, "Reactance of that path; with both 0, there is none"),
        )
    ),
    Column("neutral_r_ohm", 0.0, "Resistance to ground of a neutral that windings 1 and 2 share"),
    Column("neutral_x_ohm", 0.0, "Reactance to ground of that neutral"),
    Column("core_r0_pu", 0.0, "Zero-sequence resistance from the star point of three windings to ground"),
    Column("core_x0_pu", 0.0, "Reactance of that path; with both 0, there is none"),
]

_MUTUALS = [
    *(
        column
        for line in ("first", "second")
        for column in (
            bus(f"{line}_from_bus", f"The dotted end of the {line} line"),
            bus(f"{line}_to_bus", "Its other end"),
            Column(f"{line}_circuit", "1", "Its circuit"),
            Column(f"{line}_start", 0.0, "Where the coupling starts, as a fraction; for information"),
            Column(f"{line}_end", 1.0, "Where it ends"),
        )
    ),
    Column("r_pu", 0.0, "Zero-sequence mutual resistance"),
    Column("x_pu", 0.0, "Zero-sequence mutual reactance"),
]

TABLES = {
    "generators": _GENERATORS,
    "loads": _LOADS,
    "induction_machines": _INDUCTION_MACHINES,
    "shunts": [
        Column("g0_mw", UNKNOWN, "Zero-sequence conductance, at 1 pu"),
        Column("b0_mvar", UNKNOWN, "Zero-sequence susceptance, at 1 pu"),
    ],
    "switched_shunts": [
        Column(f"block{k}_step0_mvar", UNKNOWN, f"Zero-sequence size of each step in block {k}")
        for k in range(1, SHUNT_BLOCKS + 1)
    ],
    "lines": _LINES,
    "transformers": _TRANSFORMERS,
    "mutuals": _MUTUALS,
    "fault_curves": [
        NAME,
        choice("follows", "Rows with one name make a converter's curve, in rising order", "time", "voltage"),
        Column("at", 0.0, "Seconds from the fault, or terminal voltage in pu"),
        Column("active_pu", 0.0, "Active current beyond that before the fault, on the machine base"),
        Column("reactive_pu", 0.0, "Reactive current; positive supplies Mvar"),
    ],
    "sequence_options": [
        choice(
            "missing", "What stands in for absent data: estimates, or PSS/E's defaults", "estimate", "psse"
        ),
        Column("three_phase", True, "False is a centre-tapped two-phase system, which is not calculated"),
    ],
}
