"""Writes a network as the five files of a PCFLO case.

- BDAT has one record for each bus, so all the equipment there is combined (``bus_records``).
- LDAT has the lines and transformers, and as branches to neutral the shunts that BDAT cannot take
  (``branch_records``).
- SPECTRA has the spectra of the loads that become nonlinear devices (``take_devices``).
- ADAT has the areas, and OPTIONS the title and the study (``option_records``).

All five are always written, so that no file of an older case in the folder is read with the new one.
"""

from collections import Counter
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, RENAMED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, concatenate, filled_columns, peek
from pfkit.formats.common.bus_branch import branch_list, regulated_sides, regulates_alone, report_branches
from pfkit.formats.common.field_values import codes_of, fields_from, pair
from pfkit.formats.common.mapping import (
    CaseMapping,
    Computed,
    Entry,
    computed,
    emitted_fields,
    having,
    joined,
    lacking,
    only,
    tap_limits,
)
from pfkit.formats.common.queries import (
    SIDES,
    at_buses,
    both_branches,
    bus_rows,
    continue_numbering,
    pair_keys,
    regulated_rows,
    regulates_remote_bus,
    repeated_rows,
    sequential_ids,
)
from pfkit.formats.common.saved_files import as_text_cells
from pfkit.formats.meaning import Emitted
from pfkit.formats.pcflo import lowering
from pfkit.formats.pcflo.lowering import PQ, PV, SWING
from pfkit.formats.reduction import (
    Capabilities,
    fit_bus_numbers,
    reduce_to,
    report_settings,
    report_unmapped,
    unique_names,
)
from pfkit.network.columns import at_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, Settings, add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.harmonics import BUILT_IN_SPECTRA, SCAN_BUSES
from pfkit.network.spectra import cosine_angles
from pfkit.network.topology import Topology
from pfkit.syntax.declaration import RevisionName

# The iteration settings that are written to OPTIONS. They are the values in PCFLO's manual.
_ITERATION = {
    "ordering": 2,
    "gauss_seidel": "T",
    "gauss_mismatch": 0.5,
    "acceleration": 1.2,
    "update_cap": 0.005,
    "tolerance": 5e-6,
}
_LOAD_MODELS = {"default": 1, "resistive": 1, "parallel": 2, "ieee_parallel": 2, "none": 4}
_LOAD_MODELS |= dict.fromkeys(("plain", "series", "ieee_series"), 3)

_NAME_WIDTH = 12
# Two reactive limits of 0 would be read as no limits, so this is written as the upper one.
_TOKEN_RANGE_MVAR = 1e-9

Columns = dict[str, Array]

_IMPEDANCES = ("r", "x", "r0", "x0", "grounding_r", "grounding_x")
_LONGEST_CIRCUIT = 9
_OPEN_X_PU = 1e6

_HIGHEST_BUS = 2**31 - 1
_AREA_NAME_WIDTH = 20


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    """Reduce the network to what PCFLO can express, and make the records of each file."""
    capabilities = Capabilities(
        second_control=False,
        transformer_charging=lambda n: (
            peek(n.transformers, "w1_ratio_pu") != peek(n.transformers, "w2_ratio_pu")
        ),
        distributed_generation=True,
        remote_regulation=_sole_regulators,
        out_of_service=False,
        several_per_bus=True,
    )
    net = reduce_to(net, capabilities, report)
    fit_bus_numbers(net, 1, _HIGHEST_BUS, report)
    _keep_one_reference(net, report)
    types, spectra = _spectra(net.spectra, report)
    device_type = _device_types(net.loads, types)
    sequence_data = _has_sequence_data(net) or bool(device_type.any())
    as_read = sequential_ids(peek(net.shunts, "bus"))  # The reader gives these ids again.
    net.shunts["id"][net.shunts["id"] == as_read] = "1"
    report_unmapped(net, mapping(net, device_type > 0, sequence_data=sequence_data), report)
    devices = take_devices(net.loads, device_type, report)
    own_shunts, to_neutral = split_shunts(net.shunts)
    files = {
        "bdat": {"bus": bus_records(net, own_shunts, devices, report, sequence_data=sequence_data)},
        "ldat": {"branch": branch_records(net, to_neutral, report, sequence_data=sequence_data)},
        "adat": {"area": _area_records(net, report)},
        "spectra": {"harmonic": spectra},
        "options": option_records(net, report),
    }
    _, dash, dialect = str(revision).partition("-")
    return [
        Emitted(records, revision=file + dash + dialect, file_name=f"{file.upper()}.CSV")
        for file, records in files.items()
    ]


def mapping(net: Network, is_device: Bools, *, sequence_data: bool) -> CaseMapping:
    """All that PCFLO holds of a reduced network. ``is_device`` marks the loads that are nonlinear devices."""
    has_unit = _AtBuses(net, net.generators).any
    kinds = at_buses(net, "kind", peek(net.generators, "bus"), "")
    branch: list[Entry] = [
        *lowering.BRANCH,
        *computed("circuit doubling_order doubling_order0"),
        Computed("from_loss_share", lambda table: _is_tie(net, table)),
    ]
    power_flow: CaseMapping = {
        "buses": [
            *lowering.BUS,
            Computed("name"),
            Computed("vm_pu", lambda _: _keeps_stored_voltage(net)),
            Computed("kind", lambda buses: has_unit | (peek(buses, "kind") != "generator")),
        ],
        "loads": [
            *computed(
                "bus p_mw q_mvar distributed_p_mw distributed_q_mvar distributed_in_service harmonic_model"
            ),
            Computed("id", lambda loads: is_device & (peek(loads, "id") == lowering.DEVICE_ID)),
            *computed("current_spectrum device_shift_deg", lambda _: is_device),
            Computed("motor_fraction", lambda _: ~is_device),
        ],
        "generators": [
            *computed("bus p_mw q_mvar q_max_mvar q_min_mvar"),
            *computed("v_set_pu regulated_bus", lambda _: kinds != "load"),
        ],
        "shunts": [
            *computed("bus g_mw b_mvar harmonic_model"),
            *computed("doubling_order doubling_order0", having("harmonic_model", "series")),
        ],
        "lines": [*branch, Computed("rate1_mva")],
        "transformers": [*branch, *_tap_entries(net)],
        "areas": [*lowering.AREA, *computed("name slack_bus tolerance_mw")],
        "spectra": computed("name quantity order magnitude angle_deg unit series"),
        "studies": [
            Computed("kind"),
            Computed("highest_order", lacking("kind", "short_circuit")),
            Computed("diagonal_only", lacking("kind", "harmonics")),
            *computed(["lowest_order", "steps_per_order", *SCAN_BUSES], having("kind", "impedance_scan")),
        ],
    }
    return joined(power_flow, _sequence_mapping(is_device) if sequence_data else {})


def _sequence_mapping(is_device: Bools) -> CaseMapping:
    """BDAT says only whether equipment is grounded, so a delta is read back as a wye."""
    connection = Computed("connection", lacking("connection", "delta"))
    zero_sequence = computed("r0_pu x0_pu")

    def grounded_to_neutral(shunts: Table) -> Array:
        has_path = np.nan_to_num(pair(shunts, "g0_mw", "b0_mvar")) != 0
        return np.asarray(has_path & (peek(shunts, "harmonic_model") == "series"))

    return {
        "loads": only(lambda _: ~is_device, [connection]),
        "generators": [
            connection,
            *computed("r1_pu x1_pu r2_pu x2_pu r0_pu x0_pu grounding_r_pu grounding_x_pu"),
        ],
        "shunts": [
            Computed("b0_mvar"),
            Computed(
                "g0_mw",
                lambda shunts: (
                    having("harmonic_model", "series")(shunts)
                    | (shunts["g_mw"] != 0)
                    | (shunts["g0_mw"] == 0)
                ),
            ),
            Computed("neutral_x_pu", grounded_to_neutral),
        ],
        "lines": [*zero_sequence, Computed("charging0_pu")],
        "transformers": [
            *zero_sequence,
            *computed("w1_connection w2_connection"),
            *computed(
                "grounding_r_pu grounding_x_pu", having("w1_connection", "grounded_wye", "unknown"), "w1_"
            ),
            *computed(
                "grounding_r_pu grounding_x_pu", having("w2_connection", "grounded_wye", "unknown"), "w2_"
            ),
        ],
    }


def _tap_entries(net: Network) -> list[Entry]:
    holds_voltage, shifts, has_range = _tap_uses(net)
    own_end = peek(net.transformers, "w1_regulated_side") != "other"  # A shifter holds the flow at its tap.
    return [
        *computed("w1_rate1_mva w1_ratio_pu w1_angle_deg w1_control"),
        Computed("w1_regulated_bus", lambda _: holds_voltage),
        Computed(
            "w1_regulated_side", lambda t: holds_voltage | ((own_end | ~shifts) & ~regulates_remote_bus(t))
        ),
        *tap_limits(
            "w1_",
            ratio=lambda _: has_range & ~shifts,
            angle=lambda _: shifts,
            voltage=lambda _: holds_voltage,
            flow=lambda _: shifts,
        ),
    ]


def _keeps_stored_voltage(net: Network) -> Bools:
    """The buses whose one voltage field is their stored voltage. On a plant's bus it is the set point."""
    units, at, stored = net.generators, _AtBuses(net, net.generators), peek(net.buses, "vm_pu")
    holds_it = np.isclose(at.last(peek(units, "v_set_pu")), stored, rtol=0, atol=1e-6)
    holds_it &= at.last(regulated_rows(net, units) == at.rows) == 1
    return np.where(at.any & (peek(net.buses, "kind") != "load"), holds_it, stored < 2)


def _is_tie(net: Network, branches: Table) -> Bools:
    first, second = (at_buses(net, "area", peek(branches, end)) for end in ("from_bus", "to_bus"))
    return np.not_equal(first, second)


def _has_sequence_data(net: Network) -> bool:
    given = (
        (net.generators, "x1_pu"),
        (net.generators, "x0_pu"),
        (net.lines, "x0_pu"),
        (net.transformers, "x0_pu"),
    )
    return (
        len(net.studies) > 0
        or any(np.isfinite(peek(table, column)).any() for table, column in given)
        or bool((peek(net.transformers, "w1_connection") != "unknown").any())
    )


def _sole_regulators(net: Network) -> Bools:
    on_pv_bus = at_buses(net, "kind", peek(net.generators, "bus"), "") == "generator"
    return np.asarray(regulates_alone(net) & on_pv_bus)


def _keep_one_reference(net: Network, report: Report) -> None:
    """Turn a swing bus into a PV bus if its angle differs from that of the first in its island.

    BDAT has no angles, so every swing bus is read back at 0 degrees.
    """
    swings = np.flatnonzero(peek(net.buses, "kind") == "swing")
    if len(swings) < 2:
        return
    topology = Topology(net, report)
    _, first, island = sorting.unique(
        topology.island[topology.bus_node[swings]], return_index=True, return_inverse=True
    )
    angle = peek(net.buses, "va_deg")[swings]
    others = swings[angle != angle[first[island]]]
    report.rows(
        APPROXIMATED, net.buses, others, "swing bus {number} becomes a PV bus at its stored output", "kind"
    )
    net.buses["kind"][others] = "generator"
    units = sorting.isin(peek(net.generators, "bus"), peek(net.buses, "number")[others])
    net.generators["q_max_mvar"][units], net.generators["q_min_mvar"][units] = np.inf, -np.inf


def _sharing_areas(net: Network, report: Report) -> Bools:
    """Mark the areas that split tie-line losses, which are those whose tie lines all split them equally."""
    branches, numbers = (
        branch_list(net, ["from_bus", "to_bus", "from_loss_share"], []),
        peek(net.areas, "number"),
    )
    first, second = (at_buses(net, "area", branches[end]) for end in ("from_bus", "to_bus"))
    ties, areas = branches[first != second], np.array([first, second])[:, first != second]
    halved = ties["from_loss_share"] == 0.5
    shares = sorting.isin(numbers, sorting.setdiff1d(areas[:, halved], areas[:, ~halved]))
    written = 0.5 * sorting.isin(areas, numbers[shares]).any(axis=0)
    moved = ties["from_loss_share"] != written
    message = "ADAT splits tie-line losses by area, so this line's metered point changes"
    report_branches(DROPPED, ties, moved, message, "from_loss_share", report)
    return shares


def _area_records(net: Network, report: Report) -> Table:
    areas = net.areas
    return Table(
        {
            **emitted_fields(areas, lowering.AREA),
            "split_losses": _sharing_areas(net, report).astype(int),
            "control_bus": peek(areas, "slack_bus").clip(min=0),
            "tolerance": peek(areas, "tolerance_mw"),
            "name": as_text_cells(unique_names(areas, "name", _AREA_NAME_WIDTH, report, distinct=False)),
        }
    )


def option_records(net: Network, report: Report) -> dict[str, Table]:
    """The title and the one row of OPTIONS, in the layout of the network's first study or of a load flow."""
    study: dict[str, Any] = net.studies.row(0) if len(net.studies) else {"kind": "loadflow"}
    report.rows(
        DROPPED,
        net.studies,
        np.arange(1, len(net.studies)),
        "a PCFLO case has only one study, so this one is left out",
    )
    disabled = {
        flag: control not in net.settings.controls for flag, control in lowering.DISABLING_FLAGS.items()
    }
    kind, fields = "loadflow", _ITERATION | {flag: _flag(value) for flag, value in disabled.items()}
    fields |= {f"output_area{k}": 0 for k in range(1, 6)}
    if study["kind"] == "short_circuit":
        kind, fields = "short_circuit", {"ordering": 2, "neighbours_only": _flag(study["diagonal_only"])}
    elif study["kind"] != "loadflow":
        kind, fields = (
            "harmonics",
            _ITERATION | {"highest_order": study["highest_order"]} | _load_model(net, report),
        )
    if study["kind"] == "impedance_scan":
        kind, fields = "scan", fields | {name: max(study[name], 0) for name in SCAN_BUSES}
        fields |= {"lowest_order": study["lowest_order"], "steps": study["steps_per_order"]}
        fields |= {"diagonal_only": _flag(study["diagonal_only"])}
    # Only a load flow's options can turn controls off. Phase shifters that are off are written as fixed.
    always = frozenset(() if kind == "loadflow" else lowering.DISABLING_FLAGS.values())
    report_settings(net, Settings(controls=(lowering.CONTROLS & net.settings.controls) | always), report)
    if kind in ("loadflow", "short_circuit"):
        modelled = (peek(net.loads, "harmonic_model") != "default") | (peek(net.loads, "motor_fraction") != 0)
        report.rows(
            DROPPED,
            net.loads,
            modelled,
            "PCFLO has a load model only in the options of a harmonic study",
            "harmonic_model",
        )
    return {"title": Table({"title": [_title(net.title)]}), kind: Table({k: [v] for k, v in fields.items()})}


def _flag(value: bool) -> str:
    return "T" if value else "F"


def _title(title: str) -> str:
    """The title as one quoted cell, so that a spreadsheet cannot take a part of it for a formula.

    A leading colon is removed, because it would make the line a comment.
    """
    cell = str(as_text_cells(np.array([" ".join(title.split()).lstrip(': "') or "Untitled"], TEXT))[0])
    return '"' + cell.replace('"', '""') + '"'


def _load_model(net: Network, report: Report) -> dict[str, Any]:
    """The harmonic load model. PCFLO has one for all linear loads, so the commonest is written."""
    loads = net.loads
    own = [_LOAD_MODELS.get(model, 0) for model in peek(loads, "harmonic_model").tolist()]
    fractions = peek(loads, "motor_fraction")
    model = next((code for code, _ in Counter(own).most_common() if code), 1)
    fraction = next((value for value, _ in Counter(fractions.tolist()).most_common()), 0.0)
    differs = (np.array(own) != model) | (fractions != fraction)
    report.rows(
        APPROXIMATED,
        loads,
        differs,
        "PCFLO has one model for all loads, so this load gets the commonest",
        "harmonic_model",
    )
    return {"load_model": model, "motor_fraction": fraction, "doubling": 0}


def _device_types(loads: Table, types: dict[str, int]) -> Ints:
    """The device type of the first load at each bus that has a spectrum, and 0 for the other loads."""
    named = matching_rows([peek(loads, "current_spectrum")], [np.array(list(types), TEXT)])
    device_type = at_rows(np.array(list(types.values())), named, 0)
    taken = (device_type > 0) & peek(loads, "harmonic_active")
    taken[taken] = occurrences(peek(loads, "bus")[taken]) == 0
    return np.asarray(device_type * taken)


def take_devices(loads: Table, device_type: Ints, report: Report) -> Table:
    """Remove the loads that become nonlinear devices, and return their BDAT fields, with a column ``bus``."""
    taken = device_type > 0
    devices = loads[taken]
    loads.remove(taken)
    model = peek(devices, "harmonic_model")
    message = "a nonlinear device has no impedance at harmonics, so this load's model is dropped"
    report.rows(DROPPED, devices, (model != "none") & (model != "default"), message, "harmonic_model")

    load = pair(devices, "p_mw", "q_mvar")
    generation = pair(devices, "distributed_p_mw", "distributed_q_mvar") * peek(
        devices, "distributed_in_service"
    )
    leading = np.where(load.real != 0, load, generation)
    q_per_p = np.divide(leading.imag, leading.real, out=np.zeros(len(devices)), where=leading.real != 0)
    left_mvar = (load - generation).imag - (load - generation).real * q_per_p
    left = np.abs(left_mvar) > 1e-9
    message = "the reactive power that a power factor cannot give becomes a linear load, with no harmonics"
    report.rows(APPROXIMATED, devices, left, message, "q_mvar")
    add_rows(loads, devices[left], bus=devices["bus"][left], q_mvar=left_mvar[left])
    fields = {
        "bus": devices["bus"],
        "nonlinear_p_gen": generation.real,
        "nonlinear_p_load": load.real,
        "power_factor": np.where(q_per_p < 0, -1, 1) / np.hypot(1, q_per_p),
        "device_type": device_type[taken],
        "device_shift": devices["device_shift_deg"],
    }
    return Table(fields)


def _spectra(spectra: Table, report: Report) -> tuple[dict[str, int], Table]:
    """Return the device type for each spectrum's name, and the records of the spectra that are not
    built in.
    """
    order, current = peek(spectra, "order"), peek(spectra, "quantity") == "current"
    writable = current & (peek(spectra, "unit") != "a") & (order == np.round(order))
    report.rows(
        DROPPED, spectra, ~writable, "the format holds only currents at whole orders, and not in amperes"
    )
    names = list(dict.fromkeys(peek(spectra, "name")[writable].tolist()))
    own = {
        name: number for number in lowering.USER_TYPES if (name := lowering.SPECTRUM_NAMES[number]) in names
    }
    free = (number for number in lowering.USER_TYPES if number not in own.values())
    others = dict(zip((name for name in names if name not in own), free, strict=False))
    defined = peek(spectra, "name")[current].tolist()
    types = {name: number for number, name in enumerate(BUILT_IN_SPECTRA, 1) if name not in defined}
    records = []
    for name in names:
        terms = spectra[writable & (peek(spectra, "name") == name)]
        if name in own or name in others:
            types[name] = (own | others)[name]
            records.append(_terms(terms, types[name]))
        else:
            report.add(
                DROPPED,
                f"the format holds only {len(lowering.USER_TYPES)} spectra",
                terms.place(0),
                len(terms),
            )
        if name in others:
            report.add(RENAMED, f"the spectrum {name!r} becomes type {types[name]}", terms.place(0, "name"))
    return types | {"": 0}, concatenate(records) if records else Table()


def _terms(spectrum: Table, device_type: int) -> Table:
    """The records of one spectrum, as a cosine series whose fundamental is at 0 degrees.

    A relative spectrum must open with a fundamental of magnitude 1, and an absolute one must not list it.
    """
    order, angle, relative = spectrum["order"], cosine_angles(spectrum), spectrum["unit"][0] == "percent"
    angle = angle - order * angle[order == 1][:1].sum()
    terms = np.array([order, spectrum["magnitude"] / (100 if relative else 1), lowering.wrapped(angle)])
    terms = np.column_stack([*([[1, 1, 0]] if relative else []), terms[:, order != 1]])
    columns = dict(zip(("order", "magnitude", "angle"), terms, strict=True))
    return Table(columns | {"series": "COS", "device_type": device_type})


class _AtBuses:
    """Combines the rows of an equipment table into one value for each bus."""

    def __init__(self, net: Network, table: Table) -> None:
        self.rows, self.size = bus_rows(net, table), len(net.buses)
        self.any: Bools = np.bincount(self.rows, minlength=self.size) > 0

    def sum(self, values: Array) -> Array:
        return sum_at(self.rows, values, self.size)

    def last(self, values: Array | float) -> Floats:
        """The value of the last row at each bus. A bus without one gets NaN, which is written as a blank."""
        found = np.full(self.size, np.nan)
        found[self.rows] = values
        return found

    def report_merged(self, table: Table, report: Report) -> None:
        merged = self.last(np.arange(len(table)))[self.rows] != np.arange(len(table))
        report.rows(
            APPROXIMATED, table, merged, "this equipment is added to the rest of its kind at bus {bus}"
        )


def bus_records(net: Network, shunts: Table, devices: Table, report: Report, *, sequence_data: bool) -> Table:
    """The records of BDAT. ``shunts`` and ``devices`` have at most one row for each bus."""
    buses = net.buses
    columns: dict[str, Array] = {
        **emitted_fields(buses, lowering.BUS),
        "name": as_text_cells(unique_names(buses, "name", _NAME_WIDTH, report, distinct=False)),
    }
    columns |= _generation(net, report) | _loads(net, report, sequence_data)
    at = _AtBuses(net, shunts)
    columns["shunt_q_load"] = 0 - at.sum(peek(shunts, "b_mvar"))
    if sequence_data:
        columns |= _machines(net, report)
        columns["shunt_connection"] = at.last(
            np.where(np.nan_to_num(peek(shunts, "b0_mvar")) != 0, 1, lowering.UNGROUNDED)
        )
    at = _AtBuses(net, devices)
    columns |= {field: at.last(devices[field]) for field in devices.columns if field != "bus"}
    return Table(columns)


def _generation(net: Network, report: Report) -> dict[str, Array]:
    """The bus type, generation, reactive limits and desired voltage of each bus."""
    units, kind = net.generators, peek(net.buses, "kind")
    at = _AtBuses(net, units)
    at.report_merged(units, report)
    regulates = at.any & (kind != "load")
    q_max, q_min = at.sum(peek(units, "q_max_mvar")), at.sum(peek(units, "q_min_mvar"))
    q_max[(q_max == 0) & (q_min == 0)] = _TOKEN_RANGE_MVAR
    remote, stored = at.last(peek(units, "regulated_bus")), peek(net.buses, "vm_pu")
    return {
        "type": np.select([kind == "swing", regulates], [SWING, PV], PQ),
        "p_gen": at.sum(peek(units, "p_mw")),
        "q_gen": at.sum(peek(units, "q_mvar")),
        "desired_voltage": np.where(
            regulates, at.last(peek(units, "v_set_pu")), np.where(stored < 2, stored, 0)
        ),
        "q_max": np.where(at.any & np.isfinite(q_max), q_max, np.nan),
        "q_min": np.where(at.any & np.isfinite(q_min), q_min, np.nan),
        "remote_bus": np.where(regulates & (remote != NO_BUS), remote, np.nan),
    }


def _loads(net: Network, report: Report, sequence_data: bool) -> dict[str, Array]:
    loads = net.loads
    at = _AtBuses(net, loads)
    at.report_merged(loads, report)
    distributed = pair(loads, "distributed_p_mw", "distributed_q_mvar")
    message = "distributed generation is netted from the load while it is on"
    report.rows(APPROXIMATED, loads, distributed != 0, message, "distributed_p_mw")
    drawn = at.sum(pair(loads, "p_mw", "q_mvar") - distributed * peek(loads, "distributed_in_service"))
    columns = {"p_load": drawn.real, "q_load": drawn.imag}
    if sequence_data:
        grounded = peek(loads, "connection") == "grounded_wye"
        columns["load_connection"] = at.last(np.where(grounded, 1, lowering.UNGROUNDED))
    return columns


def _machines(net: Network, report: Report) -> dict[str, Array]:
    """The sequence impedances of the generators at each bus, combined in parallel.

    A single unit keeps its grounding impedance in its own fields. With several, three times each grounding
    impedance is added to that unit's zero-sequence impedance.
    """
    units = net.generators
    at, machine_base = _AtBuses(net, units), peek(units, "base_mva")
    rebased = lowering.BASE_MVA / np.where(machine_base > 0, machine_base, net.base_mva)

    def given(real: str, imaginary: str) -> Complexes:
        parts = np.nan_to_num([peek(units, real), peek(units, imaginary)]) * rebased
        return np.asarray(parts[0] + 1j * parts[1])

    positive = given("r1_pu", "x1_pu")
    if "source_x_pu" in filled_columns(units):
        message = "the source impedance is written in place of the missing subtransient impedance"
        report.rows(APPROXIMATED, units, positive == 0, message, "x1_pu")
        positive = np.where(positive != 0, positive, given("source_r_pu", "source_x_pu"))
    alone = at.sum(np.ones(len(units)))[at.rows] == 1
    connection = peek(units, "connection")
    grounded = (connection == "grounded_wye") | (connection == "unknown")
    zero, grounding = given("r0_pu", "x0_pu"), given("grounding_r_pu", "grounding_x_pu")
    impedances = {
        "1": positive,
        "2": given("r2_pu", "x2_pu"),
        "0": np.where(alone, zero, (zero + 3 * grounding) * (grounded & (zero != 0))),
    }
    columns = {
        "machine_connection": np.where(
            at.any, np.where(at.sum(grounded) > 0, 1, lowering.UNGROUNDED), np.nan
        ),
        "grounding_r": at.last(grounding.real * alone),
        "grounding_x": at.last(grounding.imag * alone),
    }
    for sequence, z in impedances.items():
        y = at.sum(np.divide(1, z, out=np.zeros(len(z), complex), where=z != 0))
        total = np.divide(1, y, out=np.full(len(y), complex(np.nan, np.nan)), where=y != 0)
        columns[f"r{sequence}"], columns[f"x{sequence}"] = total.real + 0.0, total.imag
    return columns


def split_shunts(shunts: Table) -> tuple[Table, Table]:
    """Divide the shunts between BDAT, which takes one pure susceptance at each bus, and LDAT."""
    in_parallel = peek(shunts, "harmonic_model") == "parallel"
    conductances, susceptances = shunts[in_parallel].copy(), shunts[in_parallel].copy()
    conductances["b_mvar"], conductances["b0_mvar"] = 0.0, 0 * conductances["b0_mvar"]
    susceptances["g_mw"], susceptances["g0_mw"] = 0.0, 0 * susceptances["g0_mw"]
    zero = np.nan_to_num(susceptances["b0_mvar"])
    plain = (susceptances["b_mvar"] != 0) & ((zero == 0) | (zero == susceptances["b_mvar"]))
    plain[plain] = occurrences(susceptances["bus"][plain]) == 0
    rest = concatenate([shunts[~in_parallel], conductances, susceptances[~plain]])
    return susceptances[plain], rest


def branch_records(net: Network, shunts: Table, report: Report, *, sequence_data: bool) -> Table:
    """The records of LDAT on 100 MVA: lines, then transformers, then ``shunts`` as branches to neutral."""
    lines = _series(net.lines) | {"rating": peek(net.lines, "rate1_mva")}
    transformers = _series(net.transformers) | _taps(net, report)
    to_neutral = _to_neutral(net, shunts, report, sequence_data)
    if sequence_data:
        lines |= _zero_sequence_of_lines(net.lines, report)
        transformers |= _windings(net.transformers, report)
    parts = (lines, transformers, to_neutral)
    columns = {
        field: np.concatenate([part.get(field, np.full(len(part["r"]), np.nan)) for part in parts])
        for field in dict.fromkeys(field for part in parts for field in part)
    }
    rebased = lowering.BASE_MVA / net.base_mva
    for field, values in columns.items():
        if field in _IMPEDANCES or field.startswith("charging"):
            columns[field] = values * (rebased if field in _IMPEDANCES else 1 / rebased)
    columns["circuit"] = np.concatenate([_circuits(net, report), occurrences(to_neutral["from_bus"]) + 1])
    return Table(columns)


def _zero_sequence_of_lines(lines: Table, report: Report) -> Columns:
    is_open = np.isinf(peek(lines, "x0_pu"))
    message = f"a line that is open in the zero sequence gets a reactance of {_OPEN_X_PU:g} pu there"
    report.rows(APPROXIMATED, lines, is_open, message, "x0_pu")
    return {
        "r0": np.where(is_open, 0.0, peek(lines, "r0_pu")),
        "x0": np.where(is_open, _OPEN_X_PU, peek(lines, "x0_pu")),
        "charging0": peek(lines, "charging0_pu") * 100,
    }


def _blank_zero(values: Array) -> Floats:
    return np.where(values != 0, values, np.nan)


def _doubling(table: Table) -> Columns:
    return {f"doubling{k}": _blank_zero(peek(table, f"doubling_order{k}")) for k in ("", "0")}


def _series(table: Table) -> Columns:
    return {
        **emitted_fields(table, lowering.BRANCH),
        **fields_from(table, r0="r0_pu", x0="x0_pu"),
        **_doubling(table),
    }


def _circuits(net: Network, report: Report) -> Array:
    """The circuit numbers. An id that is not a number, or is repeated, takes the next free one."""
    branches = both_branches(net)
    labels, label = sorting.unique(np.strings.strip(branches["circuit"]), return_inverse=True)
    numbers = np.array([_as_number(text) for text in labels.tolist()], np.int64)[label]
    pairs = pair_keys(branches["from_bus"], branches["to_bus"])
    changed = (numbers < 0) | repeated_rows(pairs, numbers)
    report.rows(RENAMED, branches, changed, "the circuit {circuit!r} gets a number of its own", "circuit")
    return continue_numbering(pairs, numbers, changed)


def _as_number(circuit: str) -> int:
    return (
        int(circuit) if circuit.isascii() and circuit.isdigit() and len(circuit) <= _LONGEST_CIRCUIT else -1
    )


def _tap_uses(net: Network) -> tuple[Bools, Bools, Bools]:
    """The transformers that are written to hold a voltage, to hold a flow, and with a range of ratios."""

    def w1(column: str) -> Array:
        return peek(net.transformers, f"w1_{column}")

    low, high, step = w1("ratio_min_pu"), w1("ratio_max_pu"), w1("ratio_step_pu")
    controls_voltage = (
        (w1("control") == "voltage") & w1("control_enabled") & (w1("regulated_bus") != NO_BUS) & (high > low)
    )
    shifts = (w1("control") == "mw") & w1("control_enabled") & ("phase_shifters" in net.settings.controls)
    shifts &= (w1("angle_max_deg") > w1("angle_min_deg")) & ~lowering.in_tap_range(
        w1("angle_min_deg"), w1("angle_max_deg")
    )
    ranged = controls_voltage | (
        lowering.in_tap_range(low, high) & ((low != 0.9) | (high != 1.1) | (step != 0))
    )
    return controls_voltage, shifts, ranged


def _taps(net: Network, report: Report) -> Columns:
    """The tap, phase shift and control fields of the transformers.

    LDAT has one range, for either the ratio or the angle, and one desired value in place of a band.
    """
    table = net.transformers

    def w1(column: str) -> Array:
        return peek(table, f"w1_{column}")

    low, high, step = w1("ratio_min_pu"), w1("ratio_max_pu"), w1("ratio_step_pu")
    controls_voltage, shifts, ranged = _tap_uses(net)
    lost = (w1("control") != "none") & ~controls_voltage & ~shifts
    report.rows(DROPPED, table, lost, "LDAT cannot express this control, so the tap is fixed", "w1_control")
    v_min, v_max = w1("v_min_pu"), w1("v_max_pu")
    wide = controls_voltage & (v_max - v_min > step * (1 + 1e-6) + 1e-12)
    message = "the voltage band becomes one desired voltage, the nearest to the stored one"
    report.rows(APPROXIMATED, table, wide, message, "w1_v_max_pu")
    message = "the phase shifter's MW band becomes one desired flow, at its middle"
    stepless = shifts & (w1("angle_step_deg") == 0) & (w1("flow_max_mva") > w1("flow_min_mva"))
    report.rows(APPROXIMATED, table, stepless, message, "w1_flow_max_mva")
    stored = at_buses(net, "vm_pu", w1("regulated_bus"), 1.0)
    voltage = np.where(wide, np.clip(stored, v_min, v_max), (v_min + v_max) / 2)
    return {
        "rating": w1("rate1_mva"),
        "tap_min": np.select([shifts, ranged], [w1("angle_min_deg"), low], np.nan),
        "tap_max": np.select([shifts, ranged], [w1("angle_max_deg"), high], np.nan),
        "tap_step": np.select([shifts, ranged], [w1("angle_step_deg"), step], np.nan),
        "tap": w1("ratio_pu"),
        "phase_shift": w1("angle_deg"),
        "controlled_bus": np.where(controls_voltage, w1("regulated_bus"), np.nan),
        "controlled_side": np.where(controls_voltage, _sides(net, controls_voltage, report), np.nan),
        "desired": np.select(
            [controls_voltage, shifts], [voltage, (w1("flow_min_mva") + w1("flow_max_mva")) / 2], np.nan
        ),
    }


def _sides(net: Network, controls_voltage: Bools, report: Report) -> Array:
    """The controlled side. If the network gives none for a terminal bus, it is that terminal's."""
    table, side = net.transformers, codes_of(regulated_sides(net, 1, controls_voltage, report), SIDES)
    bus = peek(table, "w1_regulated_bus")
    return np.select(
        [side > 0, bus == peek(table, "from_bus"), bus == peek(table, "to_bus")], [side, 1, 2], 0
    )


def _windings(table: Table, report: Report) -> Columns:
    """The connection code and the one grounding impedance, which is at the from winding if that is
    grounded.
    """
    first, second = (
        np.where(peek(table, column) == "unknown", "grounded_wye", peek(table, column))
        for column in ("w1_connection", "w2_connection")
    )
    at_first, at_second = first == "grounded_wye", second == "grounded_wye"
    own, other = (pair(table, f"{w}_grounding_r_pu", f"{w}_grounding_x_pu") for w in ("w1", "w2"))
    message = "the grounding of winding 2 is referred to winding 1"
    report.rows(APPROXIMATED, table, at_first & at_second & (other != 0), message, "w2_grounding_x_pu")
    grounding = own * at_first + other * at_second * np.where(at_first, peek(table, "w1_ratio_pu") ** 2, 1)
    return {
        "connection": matching_rows(
            [first, second], [lowering.FROM_CONNECTIONS, lowering.TO_CONNECTIONS]
        ).clip(min=1),
        "grounding_r": grounding.real,
        "grounding_x": grounding.imag,
    }


def _to_neutral(net: Network, shunts: Table, report: Report, sequence_data: bool) -> Columns:
    """The fields of shunts that are written as series impedances from their bus to neutral."""
    zero = np.nan_to_num(peek(shunts, "g0_mw")) + 1j * np.nan_to_num(peek(shunts, "b0_mvar"))
    present = pair(shunts, "g_mw", "b_mvar") != 0
    report.rows(
        DROPPED, shunts, ~present & (zero != 0), "a shunt cannot be in the zero sequence only", "b0_mvar"
    )
    shunts, zero = shunts[present], zero[present]
    z = net.base_mva / pair(shunts, "g_mw", "b_mvar")
    columns = {"from_bus": shunts["bus"], "r": z.real + 0.0, "x": z.imag + 0.0, **_doubling(shunts)}
    if not sequence_data:
        return columns
    neutral = shunts["neutral_x_pu"]
    z0 = np.divide(net.base_mva, zero, out=np.full(len(zero), complex(np.nan, np.nan)), where=zero != 0)
    return columns | {
        "r0": z0.real + 0.0,
        "x0": z0.imag - 3 * neutral,
        "connection": np.where(zero != 0, 1, lowering.UNGROUNDED),
        "grounding_x": _blank_zero(neutral),
    }
