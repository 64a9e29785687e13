"""What a format cannot hold becomes its equivalent at the stored state, so that the solution survives."""

from pfkit.formats.equivalents import branches, devices, injections, plants, substations, transformers
from pfkit.formats.equivalents.holds import Holds, Reduction
from pfkit.formats.equivalents.losses import report_dropped
from pfkit.formats.equivalents.names import numbered_within, unique_circuits, unique_names
from pfkit.formats.equivalents.settings import report_settings
from pfkit.network.model import Network
from pfkit.syntax.diagnostics import Report

__all__ = [
    "Holds",
    "numbered_within",
    "reduce_to",
    "report_dropped",
    "report_settings",
    "unique_circuits",
    "unique_names",
]

# Each step may add equipment that a later one has to reduce in turn.
_STEPS = (
    injections.reschedule_exports,
    transformers.put_control_first,
    substations.flatten_substations,
    branches.split_sections,
    devices.replace_devices,
    transformers.apply_corrections,
    transformers.split_three_windings,
    transformers.list_star_points,
    branches.replace_switches,
    branches.adapt_ties,
    transformers.move_charging,
    transformers.fold_second_winding,
    branches.move_end_shunts,
    branches.clear_infinite_ratings,
    injections.reduce_loads,
    injections.lock_shunts,
    plants.reduce_plants,
    injections.drop_out_of_service,
    injections.merge_at_buses,
)


def reduce_to(net: Network, holds: Holds, report: Report) -> Network:
    """A copy with only what ``holds`` allows. Buses keep their order, and added ones come last."""
    reduction = Reduction(net.copy(), holds, report)
    for step in _STEPS:
        step(reduction)
    return reduction.net
