"""GCD records, from the FACTS devices that hold a flow."""

import numpy as np

from pfkit.formats.epc.emitting.tables import BusFields, copied, finite, records, status_fields
from pfkit.formats.epc.fields import GCD_HIGHEST_PU
from pfkit.formats.equivalents.names import fresh_ids
from pfkit.formats.numbering import pair_keys
from pfkit.network.balance import facts_voltages
from pfkit.network.model import Network
from pfkit.syntax.arrays import Array, Bools, Texts
from pfkit.syntax.table import Table, peek

KEPT = {
    "facts": "name from_bus to_bus circuit section in_service series_mode p_set_mw q_set_mvar to_v_set_pu "
    "v_set_pu shunt_max_mva bridge_max_mw series_v_max_pu series_max_mva link_x_pu owner *_p_mw *_q_mvar",
}

_GCD_TOLERANCE = 0.001


def flow_controllers(net: Network) -> Bools:
    """The UPFCs that hold a flow and their own bus, away from the voltage limits that a GCD lacks."""
    facts = net.facts
    terminal_pu, watched = np.abs(facts_voltages(net)[1]), peek(facts, "regulated_bus")
    free = (terminal_pu < peek(facts, "to_v_max_pu") - 1e-4) & (
        terminal_pu > peek(facts, "to_v_min_pu") + 1e-4
    )
    local = (watched < 0) | (watched == peek(facts, "from_bus"))
    return np.asarray((peek(facts, "series_mode") == "flow") & (peek(facts, "to_bus") >= 0) & free & local)


def gcd_records(net: Network, buses: BusFields) -> Table:
    facts = net.facts
    holds_mvar, solved = np.isnan(facts["to_v_set_pu"]), np.isfinite(facts["to_p_mw"] + facts["from_q_mvar"])
    copies = {"name": "long_id", "p_set_mw": "pset", "v_set_pu": "viset", "link_x_pu": "x", "owner": "o1"}
    limits = {"series_v_max_pu": "vsmax", "series_max_mva": "ismax", "shunt_max_mva": "ishmax"}
    # Limits that are none lose nothing, so they are not reported as dropped.
    facts["to_v_max_pu"][facts["to_v_max_pu"] >= GCD_HIGHEST_PU] = 1.1
    facts["to_v_min_pu"][facts["to_v_min_pu"] <= 0] = 0.9
    return records(
        facts,
        **buses.ends(facts),
        **buses.area_zone(facts, "from_bus"),
        **status_fields(facts),
        **copied(facts, copies),
        **{
            name: finite(values)
            for name, values in copied(facts, limits | {"bridge_max_mw": "pdcmax"}).items()
        },
        ck=np.where(facts["section"] > 0, facts["circuit"], _free_circuits(facts, net.lines)),
        sec=facts["section"].clip(min=1),
        vjset=np.where(holds_mvar, facts["q_set_mvar"], facts["to_v_set_pu"]),
        vtol=np.where(holds_mvar, -_GCD_TOLERANCE, _GCD_TOLERANCE),
        **_solved_fields(net, solved),
        p1=(facts["owner"] != 0).astype(float),
        p4=0.0,
    )


def _free_circuits(facts: Table, lines: Table) -> Texts:
    """With the circuit of a line beside it, a GCD would be a section of that line."""
    taken = Table({"bus": pair_keys(lines["from_bus"], lines["to_bus"]), "id": lines["circuit"]})
    return fresh_ids(taken, pair_keys(facts["from_bus"], facts["to_bus"]), "G")


def _solved_fields(net: Network, solved: Bools) -> dict[str, Array]:
    """The network does not tell the Mvar of the two elements apart, so all stand under the shunt."""
    facts, (v_from, v_to) = net.facts, facts_voltages(net)
    values = {
        "pline": -facts["to_p_mw"],
        "qline": -facts["to_q_mvar"],
        "qshunt": -facts["to_q_mvar"] - facts["from_q_mvar"],
        "vim": np.abs(v_from),
        "vjm": np.abs(v_to),
    }
    return {field: np.where(solved, np.nan_to_num(column), 0.0) for field, column in values.items()}
