"""Makes a network from the cards of UCTE-DEF.

The file has kV, ohms, microsiemens and amperes, and generation is negative. A node's base voltage is the
level that its code names. Buses are numbered in the file's order, and named by their codes.

A transformer's regulated winding, at node 2, becomes the model's winding 1, which has the taps:

    node 2 -- (U2 t / base2):1 -- R + jX -- 1:(U1 / base1) -- node 1

R, X, G and B are at U1. The magnetising admittance G + jB stands between the taps and the impedance. The
complex ratio t is the product of the ratio regulation, 1 + tap * step, and the angle regulation.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfkit.lowering import (
    BAD_VALUE,
    DUPLICATE,
    GUESSED,
    IGNORED,
    UNKNOWN_BUS,
    UNMATCHED,
    UNSUPPORTED,
    Network,
    Table,
    add_rows,
    leave_in_file,
    matching_rows,
)

Array = NDArray[Any]

LEVELS_KV = np.array([750.0, 380, 220, 150, 120, 110, 70, 27, 330, 500])  # By the code's seventh character.
BASE_MVA = 100.0
PQ, Q_AND_ANGLE, PV, SLACK = range(4)
IN_SERVICE, CLOSED_COUPLER, OPEN_COUPLER, OUT_OF_SERVICE = 0, 2, 7, 8
BRANCH_KEY = ("node1", "node2", "order")
# The fields of a node that have no column in the model. They are kept in ``net.unmodelled["ucte.node"]``.
NODE_DETAILS = ("name", "status", "droop", "primary", "fault", "x_over_r", "plant")


def empty_network() -> Network:
    net = Network(base_mva=BASE_MVA)
    net.settings.line_ratings_are_currents = net.settings.transformer_ratings_are_currents = True
    return net


def lower(documents: Sequence[Any], lowering: Any) -> Network:
    document, report, net = documents[0], lowering.report, empty_network()
    for other in documents[1:]:
        report.fail(UNSUPPORTED, f"{other.path} cannot be added, as a UCTE file is a whole case")
    _check_cards(document, report)
    net.title = "".join(document["remark"]["text"][:1].tolist())
    _add_nodes(net, document["node"], document["country"], report)
    _add_lines(net, document["line"], report)
    _add_transformers(net, document["transformer"], document["regulation"], report)
    _choose_slacks(net, report)
    message = "the data by tap is not used; the transformer's own card and its regulation are"
    report.rows(IGNORED, document["tap"], np.arange(len(document["tap"])), message)
    for records in (document["tap"], document["exchange"]):
        leave_in_file(net, records, np.ones(len(records), bool), "p" if "p" in records else "tap")
    for records in (document["line"], document["transformer"]):  # The mark of an equivalent.
        leave_in_file(net, records, _is_one_of(records["status"], 1, 9), "status")
    return net


def _is_one_of(values: Array, *choices: Any) -> Array:
    return np.asarray(np.logical_or.reduce([values == choice for choice in choices]))


def first_alike(*columns: Array) -> Array:
    """For each row, the first row that has the same values."""
    return matching_rows(columns, columns)


def is_repeat(*columns: Array) -> Array:
    return np.asarray(first_alike(*columns) != np.arange(len(columns[0])))


def levels_of(codes: Array) -> Array:
    """The index in ``LEVELS_KV`` that each node code names, or -1."""
    return matching_rows([np.strings.slice(codes, 6, 7)], [np.arange(10).astype(codes.dtype)])


def _check_cards(document: Any, report: Any) -> None:
    """Raise the errors that would leave a card without a meaning."""
    nodes, lines, transformers, regulations = (
        document[kind] for kind in ("node", "line", "transformer", "regulation")
    )
    message = "the seventh character of {code!r} must be a digit, which gives the voltage level"
    report.rows(BAD_VALUE, nodes, levels_of(nodes["code"]) < 0, message, "code")
    report.rows(BAD_VALUE, nodes, is_repeat(nodes["code"]), "the node {code!r} is defined twice", "code")
    report.rows(BAD_VALUE, nodes, nodes["voltage"] < 0, "the voltage {voltage} is negative", "voltage")
    for records, field, choices in (
        (nodes, "type", (PQ, Q_AND_ANGLE, PV, SLACK)),
        (lines, "status", (0, 1, 2, 7, 8, 9)),
        (transformers, "status", (0, 1, 8, 9)),
        (regulations, "type", ("ASYM", "SYMM")),
    ):
        message = f"expected one of {', '.join(map(str, choices))}, found {{{field}}}"
        report.rows(BAD_VALUE, records, ~_is_one_of(records[field], *choices), message, field)
    for branches in (lines, transformers):
        for end in ("node1", "node2"):
            unknown = matching_rows([branches[end]], [nodes["code"]]) < 0
            report.rows(UNKNOWN_BUS, branches, unknown, f"there is no node {{{end}!r}}", end)
        message = "an earlier branch has the same nodes and order code; both are kept"
        report.rows(
            DUPLICATE, branches, is_repeat(*(branches[name] for name in BRANCH_KEY)), message, "order"
        )
    report.rows(BAD_VALUE, lines, ~lines.given("x") & ~_is_coupler(lines), "a line needs a reactance", "x")
    for field in ("u1", "u2"):
        report.rows(
            BAD_VALUE, transformers, transformers[field] <= 0, "a rated voltage must be above 0", field
        )
    for step, field in (("ratio_step", "ratio_tap"), ("angle_step", "angle_tap"), ("angle_step", "theta")):
        missing = (regulations[step] != 0) & ~regulations.given(field)
        report.rows(
            GUESSED, regulations, missing, "it is left out, and taken as 0; is the card whole?", field
        )
    vanishes = regulations["ratio_step"] * regulations["ratio_tap"] <= -100
    report.rows(BAD_VALUE, regulations, vanishes, "this tap leaves a ratio of 0 or less", "ratio_tap")
    repeated = is_repeat(*(regulations[name] for name in BRANCH_KEY))
    report.rows(BAD_VALUE, regulations, repeated, "this transformer has a regulation card already")
    report.raise_errors()


def _add_nodes(net: Network, nodes: Any, countries: Any, report: Any) -> None:
    """Add an area for each country, and a bus for each node, with its load and its generator."""
    is_new = ~is_repeat(countries["code"])
    area = np.cumsum(is_new)[first_alike(countries["code"])]
    add_rows(net.areas, countries[is_new], number=area[is_new], name=countries["code"][is_new])

    number, base_kv = np.arange(1, len(nodes) + 1), LEVELS_KV[levels_of(nodes["code"])]
    has_voltage = nodes["voltage"] > 0
    vm_pu = np.where(has_voltage, nodes["voltage"] / base_kv, 1.0)
    for node_type, rows, message in (
        (Q_AND_ANGLE, True, "a node cannot hold an angle that the file does not give, so it holds P and Q"),
        (PV, ~has_voltage, "the node has no voltage to hold, so it holds P and Q"),
        (SLACK, ~has_voltage, "the slack has no voltage to hold, so it holds that of its level"),
    ):
        report.rows(GUESSED, nodes, (nodes["type"] == node_type) & rows, message, "type")
    is_pv = (nodes["type"] == PV) & has_voltage
    kind = np.select([nodes["type"] == SLACK, is_pv], ["swing", "generator"], "load")
    buses = {"number": number, "name": nodes["code"], "base_kv": base_kv, "kind": kind, "vm_pu": vm_pu}
    add_rows(net.buses, nodes, **buses, area=area[nodes.parent_rows])

    loaded = (nodes["p_load"] != 0) | (nodes["q_load"] != 0)
    loads = nodes[loaded]
    add_rows(net.loads, loads, bus=number[loaded], p_mw=loads["p_load"], q_mvar=loads["q_load"])
    _add_generators(net, nodes, report)
    if any((nodes.given(name) & (nodes[name] != 0)).any() for name in NODE_DETAILS):
        net.unmodelled["ucte.node"] = Table({name: nodes[name].copy() for name in ("code", *NODE_DETAILS)})


def _add_generators(net: Network, nodes: Any, report: Any) -> None:
    regulates = net.buses["kind"] != "load"
    fields = ("p_gen", "q_gen", "p_min", "p_max", "q_min", "q_max")
    rows = regulates | np.logical_or.reduce([np.nan_to_num(nodes[name]) != 0 for name in fields])
    plants, regulates = nodes[rows], regulates[rows]
    message = "both reactive limits are 0, which is taken to mean that there are none"
    report.rows(
        GUESSED, plants, regulates & (plants["q_min"] == 0) & (plants["q_max"] == 0), message, "q_min"
    )
    p_min_mw, p_max_mw = _limits(plants, "p_min", "p_max", report)
    q_min_mvar, q_max_mvar = _limits(plants, "q_min", "q_max", report)
    add_rows(
        net.generators,
        plants,
        bus=net.buses["number"][rows],
        p_mw=0.0 - plants["p_gen"],
        q_mvar=0.0 - plants["q_gen"],
        v_set_pu=np.where(regulates, net.buses["vm_pu"][rows], 1.0),
        p_min_mw=p_min_mw,
        p_max_mw=p_max_mw,
        q_min_mvar=q_min_mvar,
        q_max_mvar=q_max_mvar,
    )


def _limits(plants: Any, least: str, most: str, report: Any) -> tuple[Array, Array]:
    """A pair of limits with generation positive. A blank is no limit, and so are two zeros."""
    unstated = (plants[least] == 0) & (plants[most] == 0)
    low = np.where(plants.given(least) & ~unstated, 0.0 - plants[least], -np.inf)
    high = np.where(plants.given(most) & ~unstated, 0.0 - plants[most], np.inf)
    message = f"generation is negative, so {least} should not be below {most}; the two are exchanged"
    report.rows(GUESSED, plants, low > high, message, least)
    return np.minimum(low, high), np.maximum(low, high)


def _is_coupler(lines: Any) -> Array:
    return _is_one_of(lines["status"], CLOSED_COUPLER, OPEN_COUPLER)


def _buses_at(net: Network, codes: Array) -> tuple[Array, Array]:
    """The bus number and the base voltage of each node code."""
    rows = matching_rows([codes], [net.buses["name"]])
    return net.buses["number"][rows], net.buses["base_kv"][rows]


def _identity(branches: Any) -> dict[str, Array]:
    in_service = branches["status"] <= CLOSED_COUPLER
    return {"circuit": branches["order"], "name": branches["name"], "in_service": in_service}


def _rating_mva(branches: Any, kv: Array) -> Array:
    return np.asarray(np.sqrt(3) * kv * np.maximum(branches["limit"], 0) / 1000)


def _add_lines(net: Network, lines: Any, report: Any) -> None:
    """Add lines and couplers. A line between two levels needs the ratio of their bases, as a transformer."""
    (from_bus, kv), (to_bus, to_kv) = _buses_at(net, lines["node1"]), _buses_at(net, lines["node2"])
    is_coupler, across, base_ohm = _is_coupler(lines), kv != to_kv, kv**2 / BASE_MVA
    r, x, b = lines["r"], np.nan_to_num(lines["x"]), lines["b"]
    message = "a branch without impedance cannot join two voltage levels"
    report.rows(BAD_VALUE, lines, across & (is_coupler | ((r == 0) & (x == 0))), message, "node2")
    message = "the line joins two voltage levels; it is held as a transformer with equal windings"
    report.rows(GUESSED, lines, across & ~is_coupler, message, "node2")
    message = "a coupler has no impedance or charging, so these are not used"
    report.rows(IGNORED, lines, is_coupler & ((r != 0) | (x != 0) | (b != 0)), message, "x")

    ends, rate = {"from_bus": from_bus, "to_bus": to_bus, **_identity(lines)}, _rating_mva(lines, kv)
    pi = {"r_pu": r / base_ohm, "x_pu": x / base_ohm, "charging_pu": b * 1e-6 * base_ohm}
    for table, rows, columns in (
        (net.switches, is_coupler, {"x_pu": np.zeros(len(lines)), "rate1_mva": rate}),
        (net.lines, ~is_coupler & ~across, {**pi, "rate1_mva": rate}),
        (net.transformers, ~is_coupler & across, {**pi, "w1_rate1_mva": rate, "w2_ratio_pu": kv / to_kv}),
    ):
        add_rows(table, lines[rows], **{name: values[rows] for name, values in (ends | columns).items()})


def angle_ratio(taps: dict[str, Array], tap: Array) -> Array:
    """The complex ratio of the angle regulation at a tap. Each tap adds a voltage at the angle theta.

    ASYM is 1 + added. SYMM puts half of the added voltage on each side, so its magnitude is 1.
    """
    added = tap * taps["angle_step"] / 100 * np.exp(1j * np.radians(taps["theta"]))
    symmetric = np.exp(2j * np.arctan2(added.imag / 2, 1 + added.real))
    return np.where(taps["type"] == "SYMM", symmetric, 1 + added)


def _taps_of(transformers: Any, regulations: Any, report: Any) -> dict[str, Array]:
    """The fields of each transformer's regulation card, or their defaults where it has none."""
    own, regulated = ([records[name] for name in BRANCH_KEY] for records in (transformers, regulations))
    message = "no transformer has these nodes in this order, and this order code, so the card is not used"
    report.rows(UNMATCHED, regulations, matching_rows(regulated, own) < 0, message)
    rows, absent = matching_rows(own, regulated), {"p": np.nan, "type": "ASYM"}
    taps = {
        name: np.append(regulations[name], absent.get(name, 0))[rows]
        for name in regulations.columns
        if name not in BRANCH_KEY
    }
    for kind in ("ratio", "angle"):
        beyond = np.abs(regulations[f"{kind}_tap"]) > regulations[f"{kind}_taps"]
        message = f"tap {{{kind}_tap}} is beyond the last, {{{kind}_taps}}; the range is widened to hold it"
        report.rows(GUESSED, regulations, beyond, message, f"{kind}_tap")
        taps[f"{kind}_taps"] = np.maximum(taps[f"{kind}_taps"], np.abs(taps[f"{kind}_tap"]))
    both = (regulations["voltage"] > 0) & regulations.given("p")
    report.rows(IGNORED, regulations, both, "a winding has one control, and this one holds its voltage", "p")
    return taps


def _add_transformers(net: Network, cards: Any, regulations: Any, report: Any) -> None:
    """Add the transformers at their present taps, as the module's docstring draws them."""
    (bus1, kv1), (bus2, kv2) = _buses_at(net, cards["node1"]), _buses_at(net, cards["node2"])
    taps = _taps_of(cards, regulations, report)
    shift = angle_ratio(taps, taps["angle_tap"])
    middle_pu = cards["u2"] / kv2 * np.abs(shift)
    ratio_pu = middle_pu * (1 + taps["ratio_tap"] * taps["ratio_step"] / 100)
    report.rows(BAD_VALUE, cards, ratio_pu < 1e-9, "its angle regulation leaves a ratio of 0")
    report.raise_errors()
    base_ohm = cards["u1"] ** 2 / BASE_MVA
    add_rows(
        net.transformers,
        cards,
        from_bus=bus2,
        to_bus=bus1,
        **_identity(cards),
        r_pu=cards["r"] / base_ohm,
        x_pu=cards["x"] / base_ohm,
        from_g_pu=cards["g"] * 1e-6 * base_ohm / ratio_pu**2,
        from_b_pu=cards["b"] * 1e-6 * base_ohm / ratio_pu**2,
        w1_ratio_pu=ratio_pu,
        w1_angle_deg=np.angle(shift, deg=True),
        w2_ratio_pu=cards["u1"] / kv1,
        base12_mva=cards["rating"],
        w1_rate1_mva=_rating_mva(cards, kv1),
        **_controls(taps, middle_pu, bus2, kv2),
    )


def _controls(taps: dict[str, Array], middle_pu: Array, bus: Array, kv: Array) -> dict[str, Array]:
    """The columns of the tap ranges and of what the taps hold. Elsewhere they have the model's defaults.

    The file gives a voltage and no band, so the band is one tap wide. The angles of the taps are not evenly
    spaced, so the model moves the angle continuously between those of the first and last tap.
    """
    step = np.abs(taps["ratio_step"]) / 100
    has_ratio = step * taps["ratio_taps"] > 0
    has_angle = taps["angle_step"] * taps["angle_taps"] != 0
    end_angles = [np.angle(angle_ratio(taps, sign * taps["angle_taps"]), deg=True) for sign in (-1, 1)]
    holds_voltage = has_ratio & (taps["voltage"] > 0)
    holds_mw = has_angle & ~np.isnan(taps["p"]) & ~holds_voltage
    mw = np.where(holds_mw, 0.0 - taps["p"], 0.0)  # The model counts the power that enters at node 2.
    return {
        "w1_ratio_max_pu": np.where(has_ratio, middle_pu * (1 + taps["ratio_taps"] * step), 1.1),
        "w1_ratio_min_pu": np.where(has_ratio, middle_pu * (1 - taps["ratio_taps"] * step), 0.9),
        "w1_ratio_step_pu": np.where(has_ratio, middle_pu * step, 0.0),
        "w1_angle_max_deg": np.where(has_angle, np.maximum(*end_angles), 180.0),
        "w1_angle_min_deg": np.where(has_angle, np.minimum(*end_angles), -180.0),
        "w1_control": np.select([holds_voltage, holds_mw], ["voltage", "mw"], "none"),
        "w1_regulated_bus": np.where(holds_voltage, bus, -1),
        "w1_v_max_pu": np.where(holds_voltage, taps["voltage"] / kv + step / 2, 1.1),
        "w1_v_min_pu": np.where(holds_voltage, taps["voltage"] / kv - step / 2, 0.9),
        "w1_flow_max_mva": mw,
        "w1_flow_min_mva": mw,
    }


def connected_groups(net: Network, branches: Sequence[Table]) -> Array:
    """For each bus, a label that it shares with the buses that these branches join it to."""
    from scipy.sparse import coo_array  # It is slow to import, and most files have a slack.
    from scipy.sparse.csgraph import connected_components

    ends = [
        matching_rows([np.concatenate([table[end] for table in branches])], [net.buses["number"]])
        for end in ("from_bus", "to_bus")
    ]
    graph = coo_array((np.ones(len(ends[0])), tuple(ends)), shape=(len(net.buses),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def _choose_slacks(net: Network, report: Any) -> None:
    """If the file has no slack, choose each island's largest plant. One that holds a voltage comes first."""
    kind, units = net.buses["kind"], net.generators
    if not len(kind) or (kind == "swing").any():
        return
    if not len(units):
        report.add(GUESSED, "the file has no slack, and no generation to choose one from", net.buses.place(0))
        return
    closed = [table[table["in_service"]] for table in (net.lines, net.transformers, net.switches)]
    at = units["bus"] - 1
    ranking = list(zip((kind[at] == "generator").tolist(), units["p_mw"].tolist(), strict=True))
    best_first = np.array(sorted(range(len(units)), key=ranking.__getitem__, reverse=True))
    chosen = best_first[~is_repeat(connected_groups(net, closed)[at[best_first]])]
    kind[at[chosen]], units["v_set_pu"][chosen] = "swing", net.buses["vm_pu"][at[chosen]]
    message = (
        "the file has no slack, so {name!r} is chosen, the largest plant of its island; type 3 sets another"
    )
    report.rows(GUESSED, net.buses, at[chosen], message, "kind")
