"""GCDs, which become FACTS devices that hold a flow."""

import numpy as np

from pfkit.formats.epc.fields import GCD_HIGHEST_PU, columns
from pfkit.formats.epc.lowering.branches import Links
from pfkit.formats.epc.lowering.references import BusFinder
from pfkit.formats.numbering import pair_keys
from pfkit.formats.values import or_else, set_pair, words_of
from pfkit.network.balance import facts_voltages
from pfkit.network.lookup import matching_rows
from pfkit.network.model import Network, add_rows
from pfkit.network.topology import Topology
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT
from pfkit.syntax.codes import GUESSED, IGNORED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.records import Records


def lower_gcds(net: Network, links: Links, buses: BusFinder, report: Report, *, controlled: bool) -> None:
    records, sending, terminal, section = links
    if not len(records):
        return
    on, series, holds_mvar = records["st"] > 0, terminal >= 0, records["vtol"] < 0
    to_voltage = np.where(records["vjset"] > 0.5, records["vjset"], records["viset"] - records["vjset"])
    solved = np.where(records["vim"] > 0, 1.0, np.nan)
    numbered = np.strings.add("GCD ", np.arange(1, len(records) + 1).astype(TEXT))
    named = len(sorting.unique(records["long_id"])) == len(records) and (records["long_id"] != "").all()
    add_rows(
        net.facts,
        records,
        **columns(
            records, {"p_set_mw": "pset", "v_set_pu": "viset", "owner": "o1", "series_max_mva": "ismax"}
        ),
        **columns(records, {"shunt_max_mva": "ishmax", "bridge_max_mw": "pdcmax"}),
        name=records["long_id"] if named else numbered,
        from_bus=buses.numbers(sending),
        to_bus=buses.numbers(terminal),
        circuit=np.where(section > 0, records["ck"], "1"),
        section=section,
        in_service=on,
        series_mode=words_of(series, {0: "none", 1: "flow"}),
        q_set_mvar=records["vjset"] * holds_mvar,
        to_v_set_pu=np.where(series & ~holds_mvar, to_voltage, np.nan),
        to_v_max_pu=GCD_HIGHEST_PU,
        to_v_min_pu=0.0,
        series_v_max_pu=or_else(records["vsmax"], 1.0),
        link_x_pu=or_else(records["x"], 0.05),
        from_p_mw=solved * records["pline"],
        from_q_mvar=solved * (records["qline"] - records["qs"] - records["qshunt"]),
        to_p_mw=solved * -records["pline"],
        to_q_mvar=solved * -records["qline"],
    )
    _check(net, records, report)
    report.raise_errors()
    _add_static_shunts(net, records)
    if not controlled:
        _hold_stored_voltages(net, records, report)


def _add_static_shunts(net: Network, records: Records) -> None:
    """Each stands at its sending end. Between two sections, that is the end of the neighbouring one."""
    facts, at_bus = net.facts, records["b"] != 0
    if (chained := at_bus & facts["in_service"] & (facts["section"] > 0)).any():
        topology = Topology(net)
        branches = topology.branches
        sending = branches.from_point[branches.span["facts"]]
        chained &= sending >= topology.points.listed
        for table in (net.lines, net.transformers):
            for column, points in (("from_b_pu", branches.from_point), ("to_b_pu", branches.to_point)):
                neighbour = matching_rows([sending], [points[branches.span[table.name]]])
                found = chained & (neighbour >= 0)
                table[column][neighbour[found]] += records["b"][found]
                at_bus &= ~found
    add_rows(
        net.shunts,
        records[at_bus],
        bus=facts["from_bus"][at_bus],
        id="gc",
        in_service=facts["in_service"][at_bus],
        b_mvar=records["b"][at_bus] * net.base_mva,
    )


def _hold_stored_voltages(net: Network, records: Records, report: Report) -> None:
    facts, (v_from, v_to) = net.facts, facts_voltages(net)
    held = facts["series_mode"] == "flow"
    inserted = (v_to - v_from) * np.exp(-1j * np.angle(v_from)) * (v_from * v_to != 0)
    facts["series_mode"][held] = "voltage"
    set_pair(facts, "series_vd_pu", "series_vq_pu", held, inserted[held])
    message = (
        "the gcd parameter is 0, so the device keeps the series voltage of the stored state, not its flow"
    )
    report.rows(GUESSED, records, held & facts["in_service"], message, "pset")


def _check(net: Network, records: Records, report: Report) -> None:
    facts, lines, on = net.facts, net.lines, records["st"] > 0
    ends, held = (pair_keys(table["from_bus"], table["to_bus"]) for table in (facts, lines))
    beside = (facts["section"] == 0) & (matching_rows([ends, records["ck"]], [held, lines["circuit"]]) >= 0)
    message = "a branch has the same circuit and section, so the GCD is taken to be in parallel with it"
    report.rows(GUESSED, records, on & beside, message, "sec")
    message = "if the file also lists the transformer or generator of this GCD, the device is there twice"
    report.rows(GUESSED, records, on & ((records["itran"] > 0) | (records["igen"] > 0)), message, "itran")
    message = "the series element is solved without losses, so its resistance has no effect"
    report.rows(IGNORED, records, on & (records["r"] != 0), message, "r")
