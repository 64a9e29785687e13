"""Reduces a network to the equipment that a target format supports.

A writer describes its format with ``Capabilities`` and calls ``reduce_to``. Unsupported equipment is replaced
by an equivalent that draws the same power at the stored voltages, so a solved case stays solved. Each
replacement is reported. The buses are not reduced: this is not a Kron or Ward equivalent.

The steps are in ``connections``, ``devices``, ``transformers``, ``shunts`` and ``injections``. They add and
remove equipment through ``Reduction``, so that whatever names that equipment follows it. Afterwards a writer
uses ``names`` to fit names and numbers to its fields, inside ``network.identity.keeping_references``, and
``losses`` to report the data that it does not write.
"""

from pfkit.core.diagnostics import Report
from pfkit.formats.reduction import connections, devices, injections, shunts, transformers
from pfkit.formats.reduction.capabilities import Capabilities, Reduction
from pfkit.formats.reduction.losses import report_dropped, report_settings, report_unmapped
from pfkit.formats.reduction.names import fit_bus_numbers, fit_group_numbers, unique_circuits, unique_names
from pfkit.formats.reduction.shunts import arrange_blocks
from pfkit.network.model import Network

__all__ = [
    "Capabilities",
    "arrange_blocks",
    "fit_bus_numbers",
    "fit_group_numbers",
    "reduce_to",
    "report_dropped",
    "report_settings",
    "report_unmapped",
    "unique_circuits",
    "unique_names",
]

# The order matters: a step may add equipment that a later step has to reduce.
_STEPS = (
    injections.reschedule_exports,
    transformers.put_control_first,
    connections.flatten_substations,
    connections.split_sections,
    connections.isolate_dead_islands,
    devices.replace_devices,
    transformers.apply_corrections,
    transformers.split_three_windings,
    transformers.list_star_points,
    connections.replace_switches,
    connections.adapt_ties,
    transformers.move_charging,
    transformers.fold_second_winding,
    connections.move_end_shunts,
    connections.clear_infinite_ratings,
    injections.reduce_loads,
    shunts.lock_shunts,
    shunts.move_ground_paths,
    injections.reduce_plants,
    injections.drop_out_of_service,
    injections.merge_at_buses,
    injections.merge_fixed_shunts,
)


def reduce_to(net: Network, capabilities: Capabilities, report: Report) -> Network:
    """A copy with only what ``capabilities`` allows. Buses keep their order, and added ones come last."""
    reduction = Reduction(net.copy(), capabilities, report)
    for step in _STEPS:
        step(reduction)
    connections.keep_main_sections(reduction, net)
    return reduction.net
