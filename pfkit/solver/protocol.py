"""How a control or a device takes part in a solution.

Everything is per unit on the system base, and power counts as injected into the AC network. Equipment
stands at *points*, which ``state.topology.points`` gives, and ``state.nodes`` turns them into nodes.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pfkit.core.arrays import Array, Complexes, Ints
from pfkit.core.table import Table
from pfkit.network.model import Network
from pfkit.solver.controls.actuators import Actuators
from pfkit.solver.state import Injection, State, VarSources


class Transfers(NamedTuple):
    """Power that devices carry between buses outside the AC branches, as it is metered."""

    from_points: Ints
    to_points: Ints
    power: Array
    branches: Ints | None = None  # If it passes beside these, it is metered as they are.


class Demand(NamedTuple):
    """What each row of a table draws, for equipment that has an area and a zone of its own."""

    table: Table
    points: Ints
    drawn: Complexes


class Control:
    """A control or a family of devices. It is made anew for each attempt, before any voltage is set."""

    label = "the devices"  # For the account of a failure.
    injections: Sequence[Injection] = ()
    sources: Sequence[VarSources] = ()
    actuators: Sequence[Actuators] = ()  # They move together with the taps.

    def start(self, state: State, flat: bool) -> None:
        """Called once the starting voltages are set."""

    def adjust(self, state: State) -> bool:
        """Inspect a solution, and tell whether anything was moved, so that it must be solved again."""
        return False

    def transfers(self, state: State) -> Transfers | None:
        """What counts towards area interchange."""
        return None

    def demand(self, state: State) -> Demand | None:
        """What counts towards it with ``settings.exports_count_loads``."""
        return None

    def finish(self, state: State) -> None:
        """Called once on the final solution, to add warnings to ``state.report``."""

    def tables(self, state: State) -> dict[str, Table]:
        """Result tables, row for row with the network's. Each becomes an attribute of the solution."""
        return {}

    def write_back(self, state: State, net: Network) -> None:
        """Store the solved state in the copy that becomes ``solution.network``."""
