"""Turns a network into the flat tables of RAWX, from which RAW's records are then arranged.

``case_tables`` converts most tables through the links in ``columns``. The settings, the transformers and the
switched shunts need more, and have functions of their own. Transformers are always written with CW, CZ and CM
of 1: ratios per unit of the bus base voltages, and impedances on the system base.
"""

from dataclasses import dataclass, replace

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Ints
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Code, Place, Report
from pfkit.core.sorting import key_codes, matching_rows
from pfkit.core.table import Table, concatenate, peek
from pfkit.formats.common.bus_branch import regulated_sides
from pfkit.formats.common.field_values import codes_of
from pfkit.formats.common.mapping import Fields, Link, emitted_fields
from pfkit.formats.common.queries import has_tertiary, regulates_remote_bus, shunt_blocks
from pfkit.formats.psse.gic.lowering import has_gic_data
from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.codes import (
    AT_SECOND_BUS,
    BRANCH_MEMBER,
    BYPASS_X_PU,
    DC_LINE_MEMBER,
    DISCRETE,
    FAMILY,
    HOLDS_MVAR,
    HOLDS_MW,
    HOLDS_MW_ASYMMETRIC,
    HOLDS_VOLTAGE,
    LABEL_KINDS,
    LOCKED,
    REVERSED,
    THREE_WINDING_MEMBER,
    VSC_MEMBER,
)
from pfkit.formats.psse.raw.emitting.devices import dc_records, facts_fields, vsc_fields
from pfkit.formats.psse.raw.emitting.fitting import Target, may_regulate
from pfkit.formats.psse.raw.emitting.losses import report_losses, report_rating_sets, without_reported
from pfkit.formats.psse.raw.emitting.powsybl import warn_of_powsybl_limits
from pfkit.formats.psse.raw.lowering import (
    ALL_SHUNTS,
    CONSTANT_CURRENT_ABOVE_PU,
    CONTINUOUS_SHUNTS,
    SWITCHES,
    TIES_ONLY,
    WITH_LOADS,
    controls_of,
    parameters,
)
from pfkit.formats.psse.raw.merged_records import (
    CUSTOM,
    KEYS,
    PARAMETER_SETS,
    declared_fields,
    key_columns,
    no_records,
)
from pfkit.formats.reduction import report_settings
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.model import Network, Settings
from pfkit.network.schema.columns import NO_BUS, RATING_SETS
from pfkit.syntax.declaration import Value

ASSUMED = Code(
    "assumed", "note", "The target needs a value that the case does not state, and gets the usual one."
)

_USUAL_FREQUENCY_HZ = 60.0
_LEAST_PQBRAK_PU = 0.01  # PSS/E does not accept 0.

_MOST_POSITIONS, _USUAL_POSITIONS = 9999, 33

_RATES = [f"rate{k}" for k in range(1, RATING_SETS + 1)]
# The record kinds that need only their links: for each, the network's table and those links.
_PLAIN: dict[str, tuple[str, list[Link]]] = {
    "bus": ("buses", columns.BUS),
    "load": ("loads", columns.LOAD),
    "fixshunt": ("shunts", columns.FIXED_SHUNT),
    "voltagedroop": ("voltage_droops", columns.VOLTAGE_DROOP),
    "generator": ("generators", columns.GENERATOR),
    "acline": ("lines", columns.LINE),
    "sysswd": ("switches", columns.SWITCH),
    "area": ("areas", columns.AREA),
    "impcor": ("impedance_corrections", columns.CORRECTION),
    "msline": ("line_groups", columns.LINE_GROUP),
    "zone": ("zones", columns.ZONE),
    "iatrans": ("transfers", columns.TRANSFER),
    "owner": ("owners", columns.OWNER),
    "indmach": ("induction_machines", columns.INDUCTION_MACHINE),
    "interface": ("interfaces", columns.INTERFACE),
    "sub": ("substations", columns.SUBSTATION),
    "subnode": ("nodes", columns.NODE),
    "subswd": ("node_switches", columns.NODE_SWITCH),
    "subterm": ("terminals", columns.TERMINAL),
}


def case_tables(net: Network, target: Target, report: Report) -> dict[str, Fields]:
    """The fields of every record kind. The network must already be fitted to the target."""
    report_losses(net, target, report)
    warn_of_powsybl_limits(net, target, report)
    tables, points = net.tables, net.impedance_corrections
    tables["impedance_corrections"] = points[sorting.lexsort((peek(points, "tap"), peek(points, "number")))]
    if target.has_companions and has_gic_data(net):  # The GIC file lists the substations that have no nodes.
        with_nodes = sorting.isin(peek(net.substations, "number"), peek(net.nodes, "substation"))
        tables["substations"] = net.substations[with_nodes]
    records = {
        kind: emitted_fields(tables[name], linked)
        for kind, (name, linked) in _PLAIN.items()
        if len(tables[name])
    }
    records |= emit_settings(net, target.revision, report) | dc_records(net)
    if len(net.transformers):
        records["transformer"] = transformer_fields(net, report)
    if len(net.switched_shunts):
        records["swshunt"] = switched_shunt_fields(net, report)
    if len(net.vsc_lines):
        records["vscdc"] = vsc_fields(net.vsc_lines)
    if len(net.facts):
        records["facts"] = facts_fields(net.facts)
    emitter = _Emitter(net, target, records)
    emitter.fill_from_buses()
    emitter.restore_kept()
    emitter.rate_switches()
    emitter.add_interface_members()
    emitter.name_terminal_types()
    report_rating_sets(net, records, target, report)
    return without_reported(records, target)


@dataclass(frozen=True)
class _Emitter:
    """Completes ``records`` with what the links in ``columns`` cannot give."""

    net: Network
    target: Target
    records: dict[str, Fields]

    def kept(self, name: str) -> Table | None:
        return self.net.unmodelled.get(f"{FAMILY}.{name}")

    def fill_from_buses(self) -> None:
        """Write out what the network leaves at 0 for "default": the bus's area, zone and owner, and MBASE."""
        buses = self.records["bus"]
        buses["owner"] = np.maximum(buses["owner"], 1)
        buses["vm"], buses["va"] = np.nan_to_num(buses["vm"], nan=1.0), np.nan_to_num(buses["va"])
        index = NumberIndex(buses["ibus"])
        for kind in self.records.keys() & {"load", "indmach", "generator", "acline", "transformer"}:
            fields = self.records[kind]
            rows = index.rows(fields["ibus"])
            for k in (k for k in range(1, 5) if f"f{k}" in fields and not fields[f"f{k}"].all()):
                fields[f"f{k}"] = np.where(fields[f"o{k}"] == 0, 1.0, fields[f"f{k}"])  # Unused, yet not 0.
            for field, of_bus in (("area", "area"), ("zone", "zone"), ("owner", "owner"), ("o1", "owner")):
                if field in fields:
                    fields[field] = np.where(fields[field] == 0, buses[of_bus][rows], fields[field])
            if "mbase" in fields:
                fields["mbase"] = np.where(fields["mbase"] > 0, fields["mbase"], self.net.base_mva)

    def restore_kept(self) -> None:
        """Put back the records and fields that the lowering set aside."""
        for kind in (*LABEL_KINDS, "gne"):
            if kept := self.kept(kind):
                self.records[kind] = {name: kept[name] for name in kept.columns}
        for kind in ("twotermdc", "interface"):
            self._join(kind, self.kept(kind))
        if (bypassed := self.kept("bypassed")) and self.target.revision >= 36 and "acline" in self.records:
            lines = self.records["acline"]
            rows = self._rows_in("acline", bypassed)
            still = (rows >= 0) & (lines["rpu"] == 0) & (lines["xpu"] == BYPASS_X_PU)
            lines |= {field: np.where(still, bypassed[field][rows], lines[field]) for field in ("rpu", "xpu")}
            lines["bp"] = still.astype(np.int64)
        if self.target.is_rawx:
            for kind in KEYS:
                self._join(kind, self.kept(f"{kind}.custom"))
            for name, table in self.net.unmodelled.items():
                if name.startswith(prefix := f"{FAMILY}.{CUSTOM}"):
                    self.records[name.removeprefix(prefix)] = {field: table[field] for field in table.columns}

    def _rows_in(self, kind: str, kept: Table) -> Array:
        own = Table({field: self.records[kind][field] for field in KEYS[kind]})
        return matching_rows(key_columns(kind, own), key_columns(kind, kept))

    def _join(self, kind: str, kept: Table | None) -> None:
        """Add the fields of a stored table to the records that have the same key."""
        if not kept or not set(KEYS[kind]) <= self.records.get(kind, {}).keys():
            return
        rows, declared = self._rows_in(kind, kept), declared_fields(kind)
        for field in (name for name in kept.columns if name not in KEYS[kind]):
            blank = "" if kept[field].dtype == TEXT else np.nan
            absent = declared[field].absent_value if field in declared else blank
            self.records[kind][field] = np.where(rows >= 0, kept[field][rows], absent)

    def rate_switches(self) -> None:
        """Give switching devices their ratings up to revision 35, and the name of a rating set from 36."""
        for kind in sorted(self.records.keys() & {"sysswd", "subswd"}):
            fields = self.records[kind]
            if self.target.revision >= 36:
                fields["rsetnam"] = self._rating_sets(
                    fields["rsetnam"], [fields[rate] for rate in _RATES], kind
                )
            for rate in _RATES:
                if self.target.revision >= 36 or rate not in declared_fields(kind):
                    del fields[rate]

    def _rating_sets(self, names: Array, rates: list[Array], stem: str) -> Array:
        """For each device, the name of a rating set with its ratings. A set is added if none matches."""
        blank: Fields = {
            "rsetnam": np.zeros(0, TEXT),
            "desc": np.zeros(0, TEXT),
            **dict.fromkeys(_RATES, np.zeros(0)),
        }
        sets = self.records.get("swdratset", blank)
        size = len(sets["rsetnam"])
        sets = {name: sets.get(name, np.zeros(size, empty.dtype)) for name, empty in blank.items()}
        known = matching_rows([names, *rates], [sets[name] for name in ("rsetnam", *_RATES)]) >= 0
        new = ~known & np.any(rates, axis=0)
        _, first, group = sorting.unique(
            key_codes([rate[new] for rate in rates]), return_index=True, return_inverse=True
        )
        added = np.strings.add(f"{stem.upper()} ", (size + 1 + np.arange(len(first))).astype(TEXT))
        more = {"rsetnam": added, "desc": np.zeros(len(added), TEXT)}
        more |= {name: rate[new][first] for name, rate in zip(_RATES, rates, strict=True)}
        if len(added):
            self.records["swdratset"] = {name: np.concatenate([sets[name], more[name]]) for name in blank}
        names = np.where(known, names, "")
        names[new] = added[group]
        return names

    def add_interface_members(self) -> None:
        """List the branches of all interfaces, then their DC lines, and then the members that were kept."""
        interfaces, branches, devices = (
            self.net.interfaces,
            self.net.interface_branches,
            self.net.interface_devices,
        )
        of_branches = emitted_fields(branches, columns.INTERFACE_BRANCH) | {
            "type": np.where(peek(branches, "tertiary_bus") == NO_BUS, BRANCH_MEMBER, THREE_WINDING_MEMBER)
        }
        of_devices = emitted_fields(devices, columns.INTERFACE_DEVICE) | {
            "type": np.where(peek(devices, "equipment") == "vsc", VSC_MEMBER, DC_LINE_MEMBER),
            "knum": np.zeros(len(devices), np.int64),
        }
        members = concatenate(
            [table[["interface", "metered_end", "weight"]] for table in (branches, devices)]
        )
        rows = NumberIndex(peek(interfaces, "number")).rows(members["interface"])
        members, listed = members[rows >= 0], rows >= 0
        fields = {name: np.concatenate([of_branches[name], of_devices[name]])[listed] for name in of_branches}
        fields |= {
            "name": peek(interfaces, "name")[rows[listed]],
            "dirctn": np.where(members["weight"] < 0, REVERSED, 1),
            "imet": np.where(members["metered_end"] == "to", AT_SECOND_BUS, 1),
            "weight": np.abs(members["weight"]),
        }
        if others := self.kept("itfelmt"):
            others = others[sorting.isin(others["name"], peek(interfaces, "name"))]
            fields = {name: np.concatenate([values, others[name]]) for name, values in fields.items()}
        if len(fields["name"]):
            self.records["itfelmt"] = fields

    def name_terminal_types(self) -> None:
        """Give each substation terminal the letter of its equipment. A two-winding transformer has "2"."""
        terminals, transformers = self.net.terminals, self.net.transformers
        if not len(terminals):
            return
        letters, kinds = (np.array(part, TEXT) for part in zip(*columns.TERMINAL_TYPES.items(), strict=True))
        letter = at_rows(letters, matching_rows([peek(terminals, "equipment")], [kinds]), "")
        two = transformers[~has_tertiary(transformers)]
        wanted = [
            *sorting.sort([peek(terminals, "bus"), peek(terminals, "second_bus")], axis=0),
            peek(terminals, "id"),
        ]
        existing = [*sorting.sort([peek(two, "from_bus"), peek(two, "to_bus")], axis=0), peek(two, "circuit")]
        self.records["subterm"]["type"] = np.where(
            (letter == "B") & (matching_rows(wanted, existing) >= 0), "2", letter
        )


def emit_settings(net: Network, revision: int, report: Report) -> dict[str, Fields]:
    """The header and the system-wide records. Settings that they cannot express are reported."""
    settings = net.settings
    first, _, rest = net.title.replace("@!", "@ !").partition("\n")  # A title must not look like a comment.
    header: dict[str, Value] = {
        "ic": 0,
        "sbase": net.base_mva,
        "rev": revision,
        "xfrrat": int(settings.transformer_ratings_are_currents),
        "nxfrat": int(settings.line_ratings_are_currents),
        "basfrq": _frequency_hz(net, report),
        "title1": first,
        "title2": " ".join(rest.splitlines()),
    }
    sets: dict[str, dict[str, Value]] = {
        kind: net.unmodelled[name].row(0)
        for kind in ("caseid", *PARAMETER_SETS)
        if (name := f"{FAMILY}.{kind}") in net.unmodelled
    }
    sets["caseid"] = header | sets.get("caseid", {})
    solver, pqbrak = parameters(no_records("solver")), parameters(no_records("general"))["pqbrak"]
    if revision >= 34:
        solver = sets["solver"] = _solver_options(solver | sets.get("solver", {}), settings)
        pqbrak = max(settings.constant_power_above_pu, _LEAST_PQBRAK_PU)
        sets["general"] = sets.get("general", {}) | {"thrshz": settings.zero_impedance_pu, "pqbrak": pqbrak}
    written = replace(
        settings,
        controls=controls_of(solver),
        constant_power_above_pu=float(pqbrak),
        constant_current_above_pu=CONSTANT_CURRENT_ABOVE_PU,
        terminal_voltage_limits=False,
        share_net_mvar=False,
        area_slack_limits=True,
    )
    report_settings(net, written, report, has_frequency=True)
    return {
        kind: {name: np.array([value]) for name, value in values.items()} for kind, values in sets.items()
    }


def _frequency_hz(net: Network, report: Report) -> float:
    """BASFRQ. PSS/E always writes it, and other readers refuse a header that has none, or 0."""
    if net.frequency_hz > 0:
        return net.frequency_hz
    message = (
        f"the case states no frequency, so {_USUAL_FREQUENCY_HZ:g} Hz is written; the power flow does not "
        "depend on it, but set frequency_hz if that is wrong"
    )
    report.add(ASSUMED, message, Place(record="caseid", field="basfrq"))
    return _USUAL_FREQUENCY_HZ


def _solver_options(stored: dict[str, Value], settings: Settings) -> dict[str, Value]:
    """The SOLVER record's options. A code that was read is kept if it still agrees with the settings."""
    controls = settings.controls
    options = stored | {"method": stored["method"] or "FNSL"}
    for option, names in SWITCHES.items():
        options[option] = max(int(stored[option]), 1) if names & controls else 0
    if options["areain"]:
        options["areain"] = WITH_LOADS if settings.exports_count_loads else TIES_ONLY
    options["swshnt"] = (
        ALL_SHUNTS if "switched_shunts" in controls else CONTINUOUS_SHUNTS * bool(options["swshnt"])
    )
    limited = int(stored["varlim"]) if int(stored["varlim"]) >= 0 else 0
    return options | {"varlim": limited if "q_limits" in controls else -1}


def switched_shunt_fields(net: Network, report: Report) -> Fields:
    shunts = net.switched_shunts
    fields, mode = emitted_fields(shunts, columns.SWITCHED_SHUNT), peek(shunts, "mode")
    continuous, stepped = mode == "continuous", (mode == "discrete") | (mode == "highest")
    has_vernier = (peek(shunts, "vernier_max_mvar") != 0) | (peek(shunts, "vernier_min_mvar") != 0)
    locked = (mode == "with_plant") | ((continuous | stepped) & ~may_regulate(net, shunts))
    report.rows(
        APPROXIMATED,
        shunts,
        locked,
        "PSS/E has no such control, so the switched shunt at bus {bus} is locked at its stored Mvar",
        "mode",
    )
    report.rows(
        APPROXIMATED,
        shunts,
        mode == "highest",
        "the switched shunt at bus {bus} is written as discrete, so it keeps the voltage anywhere in "
        "its band",
        "mode",
    )
    report.rows(
        DROPPED,
        shunts,
        has_vernier,
        "the switched shunt at bus {bus} loses its continuous element",
        "vernier_max_mvar",
    )
    fields["modsw"] = np.select([locked, stepped], [LOCKED, DISCRETE], fields["modsw"])
    return fields | _blocks(shunts)


def _blocks(shunts: Table) -> Fields:
    """The S, N and B fields of switched shunts. ``arrange_blocks`` has put the blocks in their order."""
    blocks = shunt_blocks(shunts)
    fields: Fields = {}
    for letter, values in (("s", blocks.in_service), ("n", blocks.steps), ("b", blocks.step_mvar)):
        listed = np.where(blocks.steps != 0, values, np.nan).T
        fields |= {f"{letter}{k}": listed[k - 1] for k in columns.SHUNT_BLOCKS}
    return fields


def transformer_fields(net: Network, report: Report) -> Fields:
    """The fields of all transformers. Those that need three windings are NaN where there are two."""
    table = net.transformers
    three = has_tertiary(table)
    fields = emitted_fields(table, columns.TRANSFORMER)
    fields |= {"mag1": peek(table, "from_g_pu"), "mag2": peek(table, "from_b_pu")}
    fields["nmet"] = columns.unmetered_winding(table)
    for w, status in columns.OPEN_WINDING_STATUS.items():
        opened = three & (fields["stat"] != 0) & ~peek(table, f"w{w}_in_service")
        fields["stat"] = np.where(opened, status, fields["stat"])
    fields |= _impedance(table, *columns.PAIRS[0], net.base_mva) | _winding(net, 1, report)
    fields |= {"windv2": peek(table, "w2_ratio_pu"), "nomv2": peek(table, "w2_nominal_kv")}
    if three.any():
        further = _winding(net, 2, report) | _winding(net, 3, report) | {"zcod": fields.pop("zcod")}
        for pair in columns.PAIRS[1:]:
            further |= _impedance(table, *pair, net.base_mva)
        further["vmstar"] = np.nan_to_num(peek(table, "star_vm_pu"), nan=1.0)
        further["anstar"] = np.nan_to_num(peek(table, "star_va_deg"))
        fields = {name: np.where(three, values, np.nan) for name, values in further.items()} | fields
    return fields


def _impedance(table: Table, pair: str, suffix: str, base: str, system_mva: float) -> Fields:
    base_mva = peek(table, f"base{base}_mva")
    return {
        f"r{pair}": peek(table, f"r{suffix}_pu"),
        f"x{pair}": peek(table, f"x{suffix}_pu"),
        f"sbase{pair}": np.where(base_mva > 0, base_mva, system_mva),
    }


def _winding(net: Network, w: int, report: Report) -> Fields:
    """The fields of winding ``w``: its ratio, ratings, tap control and limits."""
    table = net.transformers

    def own(column: str) -> Array:
        return peek(table, f"w{w}_{column}")

    code = codes_of(own("control"), columns.TAP_CONTROLS)
    shifts = (code == HOLDS_MW) | (code == HOLDS_MW_ASYMMETRIC)
    holds_flow = shifts | (code == HOLDS_MVAR)
    fields = emitted_fields(table, columns.winding(w))
    fields[f"windv{w}"] = own("ratio_pu")
    fields[f"cod{w}"] = np.where(own("control_enabled"), code, -code)
    own_side = regulated_sides(net, w, code == HOLDS_VOLTAGE, report) == "own"
    negative = own_side & regulates_remote_bus(table, f"w{w}_")  # The sign matters only for a remote bus.
    fields[f"cont{w}"] = np.where(negative, -fields[f"cont{w}"], fields[f"cont{w}"])
    fields[f"ntp{w}"] = _positions(table, w, (code == HOLDS_VOLTAGE) | (code == HOLDS_MVAR), report)
    # The printer takes whole turns off an angle beyond 180 degrees, so its limits lose the same turns.
    turns_deg = 360 * np.ceil((own("angle_deg") - 180) / 360)
    for end, limit, band in (("max", "rma", "vma"), ("min", "rmi", "vmi")):
        fields[f"{limit}{w}"] = np.where(shifts, own(f"angle_{end}_deg") - turns_deg, own(f"ratio_{end}_pu"))
        fields[f"{band}{w}"] = np.where(holds_flow, own(f"flow_{end}_mva"), own(f"v_{end}_pu"))
    if holds_flow.any():
        message = (
            "in PSS/E, transformer {from_bus}-{to_bus} controls the flow at its own end, not at the other"
        )
        report.rows(
            APPROXIMATED, table, holds_flow & (own("regulated_side") == "other"), message, f"w{w}_control"
        )
    return fields


def _positions(table: Table, w: int, moves_ratio: Bools, report: Report) -> Ints:
    """NTP, the number of tap positions. A continuous tap gets as many as RAW allows."""
    span = peek(table, f"w{w}_ratio_max_pu") - peek(table, f"w{w}_ratio_min_pu")
    step = peek(table, f"w{w}_ratio_step_pu")
    stepped = (step != 0) & (span != 0)
    exact = np.where(stepped, span / np.where(stepped, step, 1.0) + 1, _USUAL_POSITIONS)
    exact = np.where(moves_ratio & (step == 0) & (span != 0), np.inf, exact)
    positions = np.rint(exact).clip(2, _MOST_POSITIONS)
    message = "the tap gets a whole number of equal steps between its limits"
    report.rows(
        APPROXIMATED, table, moves_ratio & (np.abs(exact - positions) > 0.01), message, f"w{w}_ratio_step_pu"
    )
    return np.asarray(positions, np.int64)
