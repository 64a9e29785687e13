"""Makes a network from the objects of an auxiliary file, and warns of what it leaves out.

Powers are in MW and Mvar, and the signs are those of the network model. Where two fields state one quantity,
such as a voltage in pu and in kV, the later row counts.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pfkit.lowering import (
    BAD_VALUE,
    GUESSED,
    IGNORED,
    INCOMPLETE,
    NOT_MODELLED,
    UNMATCHED,
    Network,
    add_rows,
    leave_in_file,
    matching_rows,
)

from .branches import add_branches, at_buses, ownership, report_shunt_mw
from .format import BLOCKS, POINTS
from .objects import KEYS, YES_NO, Array, Objects, Rows, objects_of

MEMBERSHIP = {"area": "areanumber", "zone": "zonenumber"}
PLACE = {"latitude_deg": "latitude", "longitude_deg": "longitude"}
LOAD = MEMBERSHIP | {
    "owner": "ownernumber",
    "current_p_mw": "imw",
    "current_q_mvar": "imvar",
    "admittance_p_mw": "zmw",
    "admittance_q_mvar": "zmvar",
    "distributed_p_mw": "distmwinput",
    "distributed_q_mvar": "distmvarinput",
}
LOAD_POWERS = ("smw", "smvar", "imw", "imvar", "zmw", "zmvar", "mw", "mvar")
GENERATOR = MEMBERSHIP | {
    "v_set_pu": "voltset",
    "q_share_percent": "regfactor",
    "power_factor": "windcontmodepf",
    "base_mva": "mvabase",
    "source_r_pu": "genr",
    "source_x_pu": "genx",
    "step_up_r_pu": "stepr",
    "step_up_x_pu": "stepx",
    "step_up_ratio_pu": "steptap",
}
SHUNT_BLOCKS = {f"block{k}_steps": f"blocknumberstep{k}" for k in range(1, BLOCKS + 1)} | {
    f"block{k}_step_mvar": f"blockmvarperstep{k}" for k in range(1, BLOCKS + 1)
}
WIND_MODES = {
    "none": "none",
    "boundary power factor": "power_factor_limits",
    "constant power factor": "power_factor",
    "follow min mvar capability": "curve",
}
SHUNT_MODES = {
    "bus shunt": "bus",
    "fixed": "locked",
    "discrete": "discrete",
    "continuous": "continuous",
    "svc": "svc",
}
BUS_SHUNT_ID = "BS"  # For the admittance that a Bus object states itself.

# Each option that switches controls on or off, with the value that switches them on.
CONTROL_OPTIONS = {
    "chktaps": (True, {"voltage_taps", "mvar_taps"}),
    "chkshunts": (True, {"switched_shunts", "continuous_shunts"}),
    "chkphaseshifters": (True, {"phase_shifters"}),
    "chkmwagc": (True, {"area_interchange"}),
    "disablegenmvrcheck": (False, {"q_limits"}),
}
NUMBER_OPTIONS = ("mvabase", "minvoltsload", "minvoltiload")
NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?")
OLDER_OPTIONS = {"sbase": "mvabase", "chkareaint": "chkmwagc"}

# By a pattern for its name, each type of object that changes the power flow and is not lowered.
NOT_LOWERED = {
    "dctransmissionline|dcline|vscdcline|mtdc.*": "the DC line is left out, with the power that it carries",
    "3wxformer|threewxformer": "it is read only if its three windings are Branch objects too",
    "removed.*": "the row asks for an object to be deleted, which is not done",
    "dfacts.*": "the D-FACTS device is left out, so its line keeps the stated reactance",
    "voltagedroopcontrol": "the droop control is left out, so its generators hold their set points",
    "voltagecontrolgroup": "the group is left out, so its shunts are switched one by one",
    "(?:study)?mwtransactions?": "the transaction is not added to the scheduled exports of its areas",
    "superarea": "the super area is left out, so its areas keep their own controls",
}


class UnreadField(NamedTuple):
    """Fields that change the power flow and are not lowered. One of those in ``instead`` replaces them."""

    names: str
    instead: str = ""


REGULATED_BUS = UnreadField("regbus", "regbusnum")
UNREAD_FIELDS = {
    "bus": [
        UnreadField("buse busf", "vpu kv"),
        UnreadField("busg actg", "nomg"),
        UnreadField("busb actb", "nomb"),
    ],
    "gen": [REGULATED_BUS, UnreadField("genvoltset:1 voltsetkv", "voltset"), UnreadField("voltsettol")],
    "shunt": [REGULATED_BUS, UnreadField("statusbranch usecontinuouselement continuoususe")],
    "branch": [
        REGULATED_BUS,
        UnreadField("xftappos tappos linetapphase tapphase", "tap tapxfbase phase"),
        UnreadField("linelimamp limitampa", "limitmvaa"),
    ],
    "lineshunt": [UnreadField("lineshuntmw:2 g", "mwnom"), UnreadField("lineshuntmvr:2 b", "mvarnom")],
}
# The totals of a bus, which Simulator only shows, with the kind of object that they add up.
BUS_TOTALS = {"busloadmw": "load", "loadmw": "load", "busgenmw": "gen", "genmw": "gen"}
# The commands that only show, select, save or solve. Any other may change the case.
HARMLESS_COMMAND = re.compile(
    r"(?:save|log|write|export|calculate|determine|(?:un)?selectall|entermode|solvepowerflow|ctg(?!apply)"
    r"|setcurrentdirectory|exitprogram|\w*oneline|setdata\s*\(\s*\w+\s*,\s*\[\s*selected\s*\])",
    re.IGNORECASE,
)


def lower(documents: Sequence[Any], lowering: Any) -> Network:
    """The network of a case and of the auxiliary files that change it."""
    report, net = lowering.report, Network(base_mva=100.0)
    objects = {kind: objects_of(documents, kind, report) for kind in KEYS}
    if not len(objects["bus"]):
        _refuse_without_buses(documents[0], report)
    _apply_options(net, documents, report)
    report.raise_errors()
    _add_buses(net, objects["bus"])
    _add_generators(net, objects["gen"])
    _add_capability_curves(net, objects["gen"], documents)
    _add_loads(net, objects["load"])
    _add_shunts(net, objects["shunt"], objects["bus"])
    add_branches(net, objects["branch"], objects["lineshunt"])
    _add_corrections(net, objects["xfcorrection"], objects["branch"])
    _add_groups(net, objects)
    _lock_controls_by_area(net, objects["area"])
    if len(net.buses) > 1 and not len(objects["branch"]):
        message = "the case has no Branch table, so the file may be cut short"
        report.add(INCOMPLETE, message, objects["bus"].place(len(net.buses) - 1))
    for document in documents:
        _report_left_out(net, document, report)
        _report_unread_fields(document, objects, report)
        _report_scripts(document, report, is_first=document is documents[0])
    return net


def _refuse_without_buses(document: Any, report: Any) -> None:
    """Name what the file holds instead. One that has nothing at all is refused by the validation."""
    tables = [records for records in document.tables.values() if len(records)]
    if tables:
        first = min(tables, key=lambda records: records.offsets[0])
        message = (
            "the file has no buses, so it is not a case; parse it, or give it after the case that it changes"
        )
        report.fail(BAD_VALUE, message, first.place(0))


def _stated_options(document: Any) -> list[tuple[str, str, Any]]:
    """The name, value and place of each option that is lowered, in the file's order."""
    found = []
    columns, rows = document["sim_solution_options"], document["sim_solution_options_value"]
    for name in (*CONTROL_OPTIONS, *NUMBER_OPTIONS) if len(columns) else ():
        for row in np.flatnonzero(columns.given(name)).tolist():
            found.append((columns.offsets[row], name, str(columns[name][row]), (columns, row, name)))
    for row, (option, value) in enumerate(zip(rows["option"].tolist(), rows["value"].tolist(), strict=True)):
        name = OLDER_OPTIONS.get(option.lower(), option.lower())
        if value and (name in CONTROL_OPTIONS or name in NUMBER_OPTIONS):
            found.append((rows.offsets[row], name, value, (rows, row, "value")))
    return [option[1:] for option in sorted(found, key=lambda option: option[0])]


def _apply_options(net: Network, documents: Sequence[Any], report: Any) -> None:
    for name, value, (records, row, field) in (
        o for document in documents for o in _stated_options(document)
    ):
        if name in CONTROL_OPTIONS and value.lower() in YES_NO:
            on_at, controls = CONTROL_OPTIONS[name]
            others = net.settings.controls - controls
            net.settings.controls = others | controls if YES_NO[value.lower()] == on_at else others
        elif name in CONTROL_OPTIONS:
            report.add(BAD_VALUE, f"expected YES or NO, found {value!r}", records.place(row, field))
        elif not NUMBER.fullmatch(value) or float(value) < 0:
            report.add(BAD_VALUE, f"expected a number from 0 up, found {value!r}", records.place(row, field))
        elif name == "minvoltsload":
            net.settings.constant_power_above_pu = float(value)
        elif name == "minvoltiload":
            net.settings.constant_current_above_pu = float(value)
        elif float(value) > 0:
            net.base_mva = float(value)
        else:
            report.add(BAD_VALUE, "the system base must be above 0 MVA", records.place(row, field))


def _latest(objects: Objects, field: str, other: str, converted: Array) -> Array:
    """A field, or the converted value of another that a later row gives."""
    return np.where(objects.supersedes(other, field), converted, objects[field])


def _add_buses(net: Network, buses: Objects) -> None:
    """Add the buses. Those that regulate get their kind with the generators."""
    base_kv, in_kv = buses["nomkv"], buses.supersedes("kv", "vpu")
    message = "a voltage in kV needs the base voltage, so the bus starts at its voltage in pu, or at 1"
    buses.report.rows(IGNORED, buses, in_kv & (base_kv <= 0), message, "kv")
    is_slack = buses.flag("slack", False)
    if buses.has("type"):
        is_slack |= ~buses.given("slack") & (np.strings.lower(buses["type"]) == "slack")
    is_dead = buses.choice("status", {"connected": False, "disconnected": True, "dead": True}, False)
    columns = buses.stated(PLACE | {"name": "name", "owner": "ownernumber", "substation": "subnumber"})
    if (has_limits := buses.flag("usespecificlimits", False)).any():
        for prefix, letter in (("", "a"), ("emergency_", "b")):
            columns[f"{prefix}v_min_pu"] = np.where(has_limits, buses[f"limitlow{letter}"], 0.9)
            columns[f"{prefix}v_max_pu"] = np.where(has_limits, buses[f"limithigh{letter}"], 1.1)
    buses.add_to(
        net.buses,
        number=buses["number"],
        base_kv=base_kv,
        kind=np.array(["load", "swing", "isolated"], buses["name"].dtype)[np.where(is_dead, 2, is_slack)],
        vm_pu=np.divide(buses["kv"], base_kv, out=buses["vpu"].copy(), where=in_kv & (base_kv > 0)),
        va_deg=_latest(buses, "vangle", "vanglerad", np.degrees(buses["vanglerad"])),
        **{column: buses.given_or(field, 1) for column, field in MEMBERSHIP.items()},
        **columns,
    )


def _identity(objects: Objects) -> dict[str, Array]:
    return {"bus": objects["busnum"], "id": objects["id"], "in_service": objects.closed()}


def _regulated_bus(objects: Objects) -> Array:
    remote = (objects["regbusnum"] > 0) & (objects["regbusnum"] != objects["busnum"])
    return np.where(remote, objects["regbusnum"], -1)


def _add_generators(net: Network, units: Objects) -> None:
    """Add the generators, and make a generator bus of each load bus that has one with a regulator."""
    regulates, on_agc = units.flag("avr", True), units.flag("agc", True)
    wind_mode = units.choice("windcontmode", WIND_MODES, "none")
    message = "the mode that follows the lowest Mvar is left out; the generator keeps its reactive limits"
    units.report.rows(NOT_MODELLED, units, wind_mode == "curve", message, "windcontmode")
    compensates = units.choice("uselinedrop", YES_NO | {"postctg": False}, False)
    message = "the line-drop compensation is left out; the generator holds its set point at its regulated bus"
    units.report.rows(NOT_MODELLED, units, compensates & regulates, message, "uselinedrop")
    message = "no row gives its voltage set point, so it holds 1 pu; if the row is an update, check its key"
    units.report.rows(GUESSED, units, regulates & ~units.given("voltset"), message)
    units.add_to(
        net.generators,
        **_identity(units),
        **units.stated(GENERATOR),
        **ownership(units),
        p_mw=_latest(units, "mwsetpoint", "mw", units["mw"]),
        q_mvar=_latest(units, "mvarsetpoint", "mvar", units["mvar"]),
        p_max_mw=units.given_or("mwmax", np.inf),
        p_min_mw=units.given_or("mwmin", -np.inf),
        q_max_mvar=units.given_or("mvarmax", np.inf),
        q_min_mvar=units.given_or("mvarmin", -np.inf),
        regulated_bus=_regulated_bus(units),
        q_control=np.where(regulates, "voltage", "fixed"),
        wind_mode=np.where(wind_mode == "curve", "none", wind_mode),
        p_share=np.where(on_agc, units["partfact"], 0.0),
        dispatch=np.where(on_agc, "free", "fixed"),
    )
    rows, kind = matching_rows([units["busnum"][regulates]], [net.buses["number"]]), net.buses["kind"]
    rows = rows[rows >= 0]
    kind[rows[kind[rows] == "load"]] = "generator"


def _add_capability_curves(net: Network, units: Objects, documents: Sequence[Any]) -> None:
    """Add the curves of the generators that use one. A later point at the same MW replaces an earlier."""
    uses_curve = units.flag("usecapcurve", False)
    if not uses_curve.any():
        return
    points = {
        (unit, p_mw): (unit, p_mw, q_min, q_max)
        for document, start in zip(documents, units.rows.starts, strict=False)
        for unit, p_mw, q_min, q_max in _curve_points(document, units, start)
        if unit >= 0 and uses_curve[unit]
    }
    unit, p_mw, q_min, q_max = np.array(sorted(points.values())).reshape(-1, 4).T
    rows = unit.astype(int)
    columns = {"bus": units["busnum"][rows], "id": units["id"][rows], "p_mw": p_mw}
    add_rows(net.capability_curves, len(rows), **columns, q_min_mvar=q_min, q_max_mvar=q_max)
    net.generators["q_limits"][rows] = "curve"
    uses_curve[rows] = False
    message = "the file has no capability curve for it, so its stated reactive limits apply"
    units.report.rows(UNMATCHED, units, uses_curve, message, "usecapcurve")


def _curve_points(document: Any, units: Objects, first_row: int) -> Iterator[tuple[int, float, float, float]]:
    """The generator, MW, lowest Mvar and highest Mvar of each point in a file's lists and in its table."""
    lists = document["subdata"]
    is_curve = (lists.parent_kinds == "gen") & (np.strings.lower(lists["name"]) == "reactivecapability")
    for row in np.flatnonzero(is_curve):
        words = re.sub(r"//[^\r\n]*", "", lists["text"][row]).replace(",", " ").split()
        if len(words) % 3 or not all(NUMBER.fullmatch(word) for word in words):
            units.report.fail(
                BAD_VALUE, "each point needs three numbers: MW, lowest and highest Mvar", lists.place(row)
            )
        for p_mw, q_min, q_max in np.array(words, float).reshape(-1, 3).tolist():
            yield units.object_of[first_row + lists.parent_rows[row]], p_mw, q_min, q_max
    table = Rows([document], "reactivecapability")
    columns = [table[field] for field in ("mw", "mvarmin", "mvarmax")]
    units.report.rows(
        BAD_VALUE, table, np.isnan(columns).any(axis=0), "a point needs MW, MvarMin and MvarMax"
    )
    units.report.raise_errors()
    owners = matching_rows([table["busnum"], table["id"]], [units["busnum"], units["id"]])
    units.report.rows(
        UNMATCHED, table, owners < 0, "bus {busnum} has no generator {id!r}, so the point is left out"
    )
    yield from zip(owners, *columns, strict=True)


def _add_loads(net: Network, loads: Objects) -> None:
    """Add the loads. A total at the stored voltage sets the constant-power part."""
    constant = {}
    for column, total in (("p_mw", "mw"), ("q_mvar", "mvar")):
        constant[column] = loads[f"s{total}"]
        if loads.has(total):
            vm_pu = at_buses(net, "vm_pu", loads["busnum"])
            rest = loads[total] - loads[f"i{total}"] * vm_pu - loads[f"z{total}"] * vm_pu**2
            constant[column] = _latest(loads, f"s{total}", total, rest)
    generates = (loads["distmwinput"] != 0) | (loads["distmvarinput"] != 0)
    if not loads.given("smw").all():
        has_power = np.logical_or.reduce([loads.given(field) for field in LOAD_POWERS])
        message = "no row gives its power, so it draws none; check the heading, and the key of an update"
        loads.report.rows(GUESSED, loads, ~has_power & ~generates, message)
    loads.add_to(
        net.loads,
        **_identity(loads),
        **constant,
        **loads.stated(LOAD),
        distributed_in_service=generates & loads.closed("diststatus"),
        scalable=loads.flag("agc", True),
        interruptible=loads.flag("interruptible", False),
    )


def shunt_modes(shunts: Objects) -> Array:
    """The mode of each shunt. It is ``bus`` for one that can never be switched."""
    mode = shunts.choice("shuntmode", SHUNT_MODES, "bus")
    mode[~shunts.given("shuntmode") & (shunts["blocknumberstep1"] != 0)] = "locked"
    return mode


def _add_shunts(net: Network, shunts: Objects, buses: Objects) -> None:
    if (has_shunt := (buses["nomg"] != 0) | (buses["nomb"] != 0)).any():
        buses = buses.only(has_shunt)
        ids = np.full(len(buses), BUS_SHUNT_ID)
        buses.add_to(net.shunts, bus=buses["number"], id=ids, g_mw=buses["nomg"], b_mvar=buses["nomb"])
    report_shunt_mw(shunts)
    mode = shunt_modes(shunts)
    if (is_fixed := mode == "bus").any():
        shunts.only(is_fixed).add_to(net.shunts, **_shunt_columns(net, shunts.only(is_fixed)))
    if not is_fixed.all():
        _add_switched_shunts(net, shunts.only(~is_fixed), mode[~is_fixed])


def _shunt_columns(net: Network, shunts: Objects) -> dict[str, Array]:
    b_mvar = shunts["mvarnom"]
    if shunts.has("mvar"):
        vm_pu = at_buses(net, "vm_pu", shunts["busnum"])
        b_mvar = _latest(shunts, "mvarnom", "mvar", shunts["mvar"] / np.where(vm_pu > 0, vm_pu, 1.0) ** 2)
    columns = shunts.stated(MEMBERSHIP | {"owner": "ownernum1", "g_mw": "mwnom"})
    return _identity(shunts) | columns | {"b_mvar": b_mvar}


def _add_switched_shunts(net: Network, shunts: Objects, mode: Array) -> None:
    moves = shunts.choice("autocontrol", YES_NO | {"force": True}, True) & (mode != "locked")
    regulated = np.strings.lower(shunts["regulationtype"])
    unsupported = (mode == "svc") | ((regulated != "") & ~np.strings.startswith(regulated, "volt"))
    message = "it is an SVC, or regulates something other than a voltage, so it stays at its stated Mvar"
    shunts.report.rows(NOT_MODELLED, shunts, moves & unsupported, message, "shuntmode")
    shunts.add_to(
        net.switched_shunts,
        **_shunt_columns(net, shunts),
        **shunts.stated(SHUNT_BLOCKS | {"q_share_percent": "regfactor"}),
        mode=np.where(moves & ~unsupported, mode, "locked"),
        band_max_pu=shunts.given_or("reghigh", shunts["regtarget"]),
        band_min_pu=shunts.given_or("reglow", shunts["regtarget"]),
        regulated_bus=_regulated_bus(shunts),
    )


def _add_corrections(net: Network, tables: Objects, branches: Objects) -> None:
    """Add the points of each correction table, and warn of a transformer whose table has none."""
    if len(tables):
        taps, factors = (
            np.column_stack([tables[f"point{k}_{name}"] for k in range(1, POINTS + 1)])
            for name in ("tap", "factor")
        )
        used = np.isfinite(taps) & (np.nan_to_num(factors) != 0)
        numbers = np.repeat(tables["number"], used.sum(axis=1))
        add_rows(
            net.impedance_corrections, len(numbers), number=numbers, tap=taps[used], factor_real=factors[used]
        )
    if branches["impcorrtable"].any():
        unknown = matching_rows([branches["impcorrtable"]], [net.impedance_corrections["number"]]) < 0
        message = "no point of the table {impcorrtable} was read, so the impedance is not corrected"
        branches.report.rows(
            UNMATCHED, branches, unknown & (branches["impcorrtable"] != 0), message, "impcorrtable"
        )


def _add_groups(net: Network, objects: dict[str, Objects]) -> None:
    """Add the zones, owners, substations and areas."""
    names, substations, areas = {"number": "number", "name": "name"}, objects["substation"], objects["area"]
    objects["zone"].add_to(net.zones, **objects["zone"].stated(names))
    objects["owner"].add_to(net.owners, **objects["owner"].stated(names))
    grounding_ohm = np.where(substations["rground"] > 0, substations["rground"], np.nan)
    substations.add_to(net.substations, **substations.stated(names | PLACE), grounding_ohm=grounding_ohm)

    control = np.strings.lower(areas["agc"])
    has_slack = np.strings.startswith(control, "area slack")
    numbers = [
        re.fullmatch(r"([0-9]{1,9})|.*\( *([0-9]{1,9})\)", name) for name in areas["slackbus"].tolist()
    ]
    slack_bus = np.array([int(found[1] or found[2]) if found else 0 for found in numbers], int)
    has_slack &= slack_bus > 0
    # An OPF is no part of a power flow.
    is_off = (control == "") | (control == "off agc") | (control == "opf")
    message = (
        "the control {agc!r} is left out, as it names no slack bus; the island's slack takes the imbalance"
    )
    areas.report.rows(NOT_MODELLED, areas, ~has_slack & ~is_off, message, "agc")
    areas.add_to(
        net.areas,
        **areas.stated(names | {"tolerance_mw": "agctolerance"}),
        slack_bus=np.where(has_slack, slack_bus, -1),
        export_mw=_latest(areas, "exportmwsched", "exportmwunspecified", areas["exportmwunspecified"]),
    )


def _lock_controls_by_area(net: Network, areas: Objects) -> None:
    """Lock the shunts and taps of each area that switches their control off."""

    def is_in(area: Array, chosen: Array) -> Array:
        return np.asarray(matching_rows([area], [areas["number"][chosen]]) >= 0)

    def area_of(buses: Array) -> Array:
        return at_buses(net, "area", buses).astype(np.int64)

    if (locks := ~areas.flag("autocontrolshunt", True)).any():
        shunts = net.switched_shunts
        shunts["mode"][is_in(np.where(shunts["area"] > 0, shunts["area"], area_of(shunts["bus"])), locks)] = (
            "locked"
        )
    if (locks := ~areas.flag("autocontrolxf", True)).any():
        units = net.transformers
        moves = units["w1_control_enabled"] & (units["w1_control"] != "none")
        at_from, at_to = (moves & is_in(area_of(units[end]), locks) for end in ("from_bus", "to_bus"))
        message = "only one of its two areas lets taps move, and that of its from bus is followed"
        areas.report.rows(GUESSED, units, at_from != at_to, message)
        units["w1_control_enabled"][at_from] = False


def _report_unread_fields(document: Any, objects: dict[str, Objects], report: Any) -> None:
    """Warn where a row states something of the power flow only in a field that is not lowered."""
    for kind, unread_fields in UNREAD_FIELDS.items():
        records = document[kind]
        listed = set(records.columns)
        for names, instead in unread_fields:
            for name in (name for name in names.split() if name in listed):
                matters = _is_set(records, name)
                for other in instead.split():
                    matters &= ~records.given(other)
                advice = f"; give {instead.split()[0]}" if instead else ""
                message = f"this field is not read, so the case lacks what it states{advice}"
                report.rows(NOT_MODELLED, records, matters, message, name)
    buses = document["bus"]
    for name in (name for name, kind in BUS_TOTALS.items() if not len(objects[kind]) and name in buses):
        message = f"the total of a bus is not read, and the case has no {BUS_TOTALS[name].title()} table"
        report.rows(NOT_MODELLED, buses, _is_set(buses, name), message, name)


def _is_set(records: Any, field: str) -> Array:
    """Where an undeclared field, which may hold numbers or texts, is other than blank, 0 or NO."""
    values = records[field]
    is_neutral = values == 0 if values.dtype.kind == "f" else np.strings.upper(values) == "NO"
    return np.asarray(records.given(field) & ~is_neutral & (values != ""))


@lru_cache(maxsize=1024)
def _why_not_lowered(kind: str) -> str:
    return next((message for pattern, message in NOT_LOWERED.items() if re.fullmatch(pattern, kind)), "")


def _report_left_out(net: Network, document: Any, report: Any) -> None:
    """Warn of equipment that is not lowered, and list the records that only the document keeps."""
    for kind in (kind for kind in document if kind not in KEYS):
        if message := _why_not_lowered(kind):
            report.rows(NOT_MODELLED, document[kind], np.arange(len(document[kind])), message)
    for kind, field in (("subdata", "text"), ("script", "text"), ("sim_solution_options_value", "value")):
        leave_in_file(net, document[kind], document[kind].given(field), field)


def _report_scripts(document: Any, report: Any, is_first: bool) -> None:
    """Warn of each script with a command that may change the case."""
    scripts, buses = document["script"], document["bus"]
    for row, script in enumerate(scripts["text"].tolist()):
        commands = [text.strip() for text in re.sub(r'"[^"\r\n]*"|//[^\r\n]*', "", script).split(";")]
        # Before the first bus there is no case to clear.
        if is_first and len(buses) and scripts.offsets[row] < buses.offsets[0]:
            commands = [command for command in commands if command.lower() != "newcase"]
        if changes := [command for command in commands if command and not HARMLESS_COMMAND.match(command)]:
            name = re.split(r"[\s(]", changes[0])[0][:40]
            message = f"scripts are never run, so the case lacks any change that {name!r} would make"
            report.add(IGNORED, message, scripts.place(row))
