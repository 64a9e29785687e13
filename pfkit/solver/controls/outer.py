"""The controls that act on a solution whose var sources and devices have settled."""

from collections.abc import Callable, Sequence

import numpy as np

from pfkit.network.model import at_rows
from pfkit.solver.controls.areas import AreaInterchange
from pfkit.solver.controls.lever_search import LeverSearch
from pfkit.solver.controls.levers import Levers
from pfkit.solver.controls.plants import Plants
from pfkit.solver.controls.slack import DistributedSlack
from pfkit.solver.controls.stepped_shunts import FollowingShunts, VoltageShunts
from pfkit.solver.controls.taps import MvarTaps, PhaseShifters, VoltageTaps
from pfkit.solver.controls.terminal_limits import TerminalLimits, remote_plants
from pfkit.solver.equations import Equations
from pfkit.solver.protocol import Control
from pfkit.solver.state import State

_TAPS: dict[str, Callable[[State], Levers]] = {
    "voltage_taps": VoltageTaps,
    "mvar_taps": MvarTaps,
    "phase_shifters": PhaseShifters,
}


def outer_tiers(equations: Equations, plants: Plants, devices: Sequence[Control]) -> list[list[Control]]:
    """First the plants' own voltage limits, then active power and taps, and last the stepped shunts."""
    state = equations.state
    net, controls = state.net, state.controls
    dispatch: list[Control] = []
    unscheduled = np.ones(len(net.generators), bool)
    if "area_interchange" in controls and len(net.areas):
        dispatch.append(areas := AreaInterchange(equations, devices))
        unscheduled = ~at_rows(areas.held, areas.generator_area, False)
    if "distributed_slack" in controls:
        dispatch.append(DistributedSlack(equations, unscheduled))
    taps = [make(state) for name, make in _TAPS.items() if name in controls and len(net.transformers)]
    taps += [levers for device in devices for levers in device.levers]
    tiers = [[*dispatch, LeverSearch(equations, taps)]]
    keeps_limits = net.settings.terminal_voltage_limits and "q_limits" in controls
    if keeps_limits and len(remote := remote_plants(equations.regulation.levels)):
        tiers.insert(0, [TerminalLimits(equations, remote)])
    if "switched_shunts" in controls and len(net.switched_shunts):
        # A shunt that follows another one waits until that one has settled.
        banks = VoltageShunts(state)
        followers = FollowingShunts(state, plants.totals(), banks)
        tiers += [[LeverSearch(equations, [banks])], [LeverSearch(equations, [followers])]]
    return tiers
