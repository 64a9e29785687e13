"""Switched shunts that vary continuously, as var sources."""

import numpy as np

from pfkit.network.lookup import Choice, finite
from pfkit.network.schema.injections import SHUNT_BLOCKS
from pfkit.solver.protocol import Control, VarSources
from pfkit.solver.state import State
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.codes import BAD_VALUE, IGNORED
from pfkit.syntax.table import peek


def live_shunts(state: State) -> Bools:
    on: Bools = (
        peek(state.net.switched_shunts, "in_service")
        & state.topology.live[state.nodes(state.switched_points)]
    )
    return on


def shunt_blocks(state: State, used: Bools) -> tuple[Ints, Floats]:
    """The number of steps and the step of each block, with a row for each switched shunt."""
    table, blocks = state.net.switched_shunts, [f"block{k}" for k in range(1, SHUNT_BLOCKS + 1)]
    steps = np.array([peek(table, f"{b}_steps") * peek(table, f"{b}_in_service") for b in blocks]).T
    sizes = np.array([finite(table, f"{b}_step_mvar", state.report, used) for b in blocks]).T
    return np.where(sizes != 0, steps.clip(min=0), 0), sizes / state.base_mva


def shunt_band(state: State, used: Bools) -> tuple[Floats, Floats]:
    """The bottom and top of each band, in whichever order they are given."""
    table = state.net.switched_shunts
    first, second = peek(table, "band_min_pu"), peek(table, "band_max_pu")
    state.report.rows(
        BAD_VALUE, table, used & np.isnan(first + second), "the band is not a number", "band_max_pu"
    )
    return np.minimum(first, second), np.maximum(first, second)


def vernier_range(state: State, used: Bools) -> tuple[Floats, Floats]:
    table, report = state.net.switched_shunts, state.report
    first, second = (finite(table, f"vernier_{end}_mvar", report, used) for end in ("min", "max"))
    return np.minimum(first, second) / state.base_mva, np.maximum(first, second) / state.base_mva


def shunt_range(state: State, used: Bools) -> tuple[Floats, Floats]:
    """The least and greatest susceptance, with blocks and vernier together."""
    whole = np.multiply(*shunt_blocks(state, used))
    low, high = vernier_range(state, used)
    return low + whole.clip(max=0).sum(axis=1), high + whole.clip(min=0).sum(axis=1)


class ContinuousShunts(Control):
    """While it regulates, a shunt's susceptance is taken out of ``state.switched_admittance``."""

    def __init__(self, state: State, plants: VarSources) -> None:
        table = state.net.switched_shunts
        if not len(table) or not state.controls & {"continuous_shunts", "q_limits"}:
            return
        mode, on, points = Choice(table, "mode", state.report), live_shunts(state), state.switched_points
        continuous = on & mode.among("continuous") & ("continuous_shunts" in state.controls)
        at_swing = continuous & state.swing[state.nodes(points)]
        continuous &= ~at_swing
        if at_swing.any():
            wanted = state.topology.points.regulated(table)
            remote = at_swing & (wanted >= 0) & (state.nodes(wanted) != state.nodes(points))
            message = (
                "the shunt at swing bus {bus} cannot regulate bus {regulated_bus}, and stays where it is"
            )
            state.report.rows(IGNORED, table, remote, message, "regulated_bus")
        # A shunt beside a plant is a part of that plant's range, so it also moves wherever limits apply.
        beside_plant = on & mode.among("with_plant") & sorting.isin(points, self._local_plants(state, plants))
        if not (used := continuous | beside_plant).any():
            return
        low, high = shunt_range(state, used)
        bottom, top = shunt_band(state, continuous)
        share = finite(table, "q_share_percent", state.report, used)
        stored, regulated = state.switched_admittance.imag.copy(), state.topology.points.regulated(table)
        regulated[beside_plant] = -1
        self.sources = [
            VarSources(
                table,
                rows,
                points=points[rows],
                regulated=regulated[rows],
                v_set=bottom[rows],
                q_min=low[rows],
                q_max=high[rows],
                share=share[rows],
                q=stored[rows],
                exponent=2,
                band_top=None if first else top[rows],
                control="continuous_shunts",
                goes_first=first,
            )
            for first, chosen in ((False, continuous), (True, beside_plant))
            if len(rows := np.flatnonzero(chosen & (high > low)))
        ]
        for family in self.sources:
            state.switched_admittance.imag[family.rows] = 0

    @staticmethod
    def _local_plants(state: State, plants: VarSources) -> Ints:
        own = (plants.regulated < 0) | (state.nodes(plants.regulated) == state.nodes(plants.points))
        return np.compress(own | ("remote_voltage" not in state.controls), plants.points)

    def susceptances(self, state: State) -> Floats:
        """The present susceptance of every switched shunt."""
        susceptance = state.switched_admittance.imag.copy()
        for family in self.sources:
            susceptance[family.rows] += family.q / state.vm[state.nodes(family.points)] ** 2
        return susceptance
