"""Writes a network as the five files of a PCFLO case.

- BDAT has one record for each bus, so all the equipment there is combined (``bdat_records``).
- LDAT has the lines and transformers, and as branches to neutral the shunts that BDAT cannot take
  (``ldat_records``).
- SPECTRA has the spectra of the loads that become nonlinear devices (``_spectra``).
- ADAT has the areas, and OPTIONS the title and the study (``option_records``).

All five are always written, so that no file of an older case in the folder is read with the new one.
"""

from collections import Counter
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Ints
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, RENAMED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, concatenate, peek
from pfkit.formats.common.bus_branch import branch_list, regulates_alone, report_branches
from pfkit.formats.common.field_values import pair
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
    at_buses,
    regulated_rows,
    regulates_remote_bus,
    sequential_ids,
)
from pfkit.formats.common.saved_files import as_text_cells
from pfkit.formats.meaning import Emitted
from pfkit.formats.pcflo import lowering
from pfkit.formats.pcflo.bdat_records import AtBuses, bus_records, split_shunts, take_devices
from pfkit.formats.pcflo.ldat_records import branch_records, tap_uses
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
from pfkit.network.model import Network, Settings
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
    has_unit = AtBuses(net, net.generators).any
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
    holds_voltage, shifts, has_range = tap_uses(net)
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
    units, at, stored = net.generators, AtBuses(net, net.generators), peek(net.buses, "vm_pu")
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


def _spectra(spectra: Table, report: Report) -> tuple[dict[str, int], Table]:
    """The device type for each spectrum's name, and the records of the spectra that are not built in."""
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
