"""Buses, loads, generators and shunts."""

import numpy as np

from pfkit.formats.checks import check_codes
from pfkit.formats.lookup import bus_rows
from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.codes import CONTINUOUS, DISCRETE, LOAD_BUS
from pfkit.formats.psse.raw.lowering.context import Context
from pfkit.formats.values import pair
from pfkit.network.balance import stored_balance
from pfkit.network.lookup import sum_at
from pfkit.network.model import Network
from pfkit.network.validation import validate
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools
from pfkit.syntax.codes import GUESSED, IGNORED, UNMATCHED
from pfkit.syntax.diagnostics import NOWHERE, PfkitError, Report

_FAR_BETTER = 0.2  # The mismatch with a generator's output, as a share of the mismatch without it.


def lower_injections(context: Context) -> None:
    for step in (_buses, _loads, _generators, _shunts):
        step(context)


def _buses(context: Context) -> None:
    buses = context.case["bus"]
    if (buses["ide"] < 0).any():  # PSS/E lists a plant at a reactive limit as type -2, and people copy that.
        buses.put("ide", np.abs(buses["ide"]))
    context.add(context.net.buses, buses, columns.BUS)


def _loads(context: Context) -> None:
    loads = context.case["load"]
    check_codes(loads, "stat", (0, 1), context.report)
    context.add(context.net.loads, loads, columns.LOAD, **context.groups(loads))


def _generators(context: Context) -> None:
    units, droops, report = context.case["generator"], context.case["voltagedroop"], context.report
    check_codes(units, "stat", (0, 1), report)
    running = units["stat"] != 0
    context.add(context.net.voltage_droops, droops, columns.VOLTAGE_DROOP)
    context.add(
        context.net.generators,
        units,
        columns.GENERATOR,
        base_mva=units.otherwise("mbase", context.net.base_mva),
        owner1=context.or_of_bus(units, "o1", "owner"),
        regulated_bus=context.regulated_bus(units, "ireg", "ibus", "nreg", running),
    )
    if units.holds("droopname"):
        unknown = (units["droopname"] != "") & ~sorting.isin(units["droopname"], droops["name"])
        report.rows(UNMATCHED, units, unknown, "there is no voltage droop curve {droopname!r}", "droopname")


def judge_generators_at_load_buses(context: Context) -> None:
    """PSS/E leaves such a generator out, but other programs write files that count on its output."""
    units, net = context.case["generator"], context.net
    stranded = (units["stat"] != 0) & (context.of_bus("ide", units["ibus"]) == LOAD_BUS)
    if not stranded.any():
        return
    if _balances_with(net, stranded):
        message = "bus {ibus} is of type 1; its generator injects PG and QG, as the stored voltages need that"
        context.report.rows(GUESSED, units, stranded, message)
    else:
        message = "bus {ibus} is of type 1, so its generator is out of service, as it is in PSS/E"
        context.report.rows(IGNORED, units, stranded, message)
        net.generators["in_service"][stranded] = False


def _balances_with(net: Network, rows: Bools) -> bool:
    """Whether the buses of these generators balance far better with their output than without it."""
    units, net, faults = net.generators[rows], net.copy(), Report()
    try:  # The faults of the case are reported in their turn.
        validate(net, faults, NOWHERE)
        faults.raise_errors()
        balance = stored_balance(net)
    except PfkitError:
        return False
    nodes = balance.bus_node[bus_rows(net, units)]
    output_mva = sum_at(nodes, pair(units, "p_mw", "q_mvar"), len(balance.surplus_mva))
    surplus_mva, output_mva = balance.surplus_mva[sorting.unique(nodes)], output_mva[sorting.unique(nodes)]
    return bool(np.abs(surplus_mva).sum() < _FAR_BETTER * np.abs(surplus_mva - output_mva).sum())


def _shunts(context: Context) -> None:
    fixed, switched, report = context.case["fixshunt"], context.case["swshunt"], context.report
    for shunts in (fixed, switched):
        check_codes(shunts, "stat", (0, 1), report)
    context.add(context.net.shunts, fixed, columns.FIXED_SHUNT)

    ended, stranded = np.zeros((2, len(switched)), bool)
    for k in columns.SHUNT_BLOCKS:
        ended |= (switched[f"n{k}"] == 0) | (switched[f"b{k}"] == 0)
        if (late := ended & (switched[f"n{k}"] != 0) & (switched[f"b{k}"] != 0)).any():
            stranded |= late
            switched.put(f"n{k}", np.where(late, 0, switched[f"n{k}"]))
    report.rows(
        IGNORED, switched, stranded, "an empty block ends the list, so the blocks after it are not used"
    )
    regulates = sorting.isin(switched["modsw"], (DISCRETE, CONTINUOUS)) & (switched["stat"] != 0)
    regulated = context.regulated_bus(switched, "swreg", "ibus", "nreg", regulates)
    context.add(context.net.switched_shunts, switched, columns.SWITCHED_SHUNT, regulated_bus=regulated)
