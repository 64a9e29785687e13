"""The interface through which a control or a device takes part in a solution.

A ``Control`` can act in four ways:

- ``injections``: power that is a smooth function of voltages, solved within Newton's method.
- ``sources``: var sources that hold a voltage, which ``VoltageControl`` operates within their limits.
- ``actuators``: settings such as taps, which the outer loop moves by their sensitivities.
- ``adjust``: any other change between two solutions of the equations.

Everything is per unit on the system base, and power counts as injected into the AC network. Equipment is
connected at *points*, which ``state.topology.points`` gives. Points that are joined without impedance make
one *node*, and ``state.nodes`` turns points into nodes.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pfkit.core.arrays import Array, Complexes, Ints
from pfkit.core.table import Table
from pfkit.network.model import Network
from pfkit.solver.controls.actuators import Actuators
from pfkit.solver.state import Injection, State, VarSources


class Transfers(NamedTuple):
    """Power that devices carry between buses outside the AC branches, as metered for area interchange."""

    from_points: Ints
    to_points: Ints
    power: Array
    # If the power flows in parallel with these branches, it is metered as they are.
    branches: Ints | None = None


class Demand(NamedTuple):
    """What each row of a table draws, for equipment that has an area and a zone of its own."""

    table: Table
    points: Ints
    drawn: Complexes


class Control:
    """The base class of a control or a family of devices.

    One is created for each attempt, before any voltage is set. Every member is optional.
    ``actuators``, ``transfers``, ``demand``, ``tables`` and ``write_back`` are used only for the families
    that ``devices.devices`` returns.
    """

    label = "the devices"  # Its name in the message of a failure.
    injections: Sequence[Injection] = ()
    sources: Sequence[VarSources] = ()
    actuators: Sequence[Actuators] = ()  # Those of a device move in the same round as the taps.

    def start(self, state: State, flat: bool) -> None:
        """Called once the starting voltages are set."""

    def adjust(self, state: State) -> bool:
        """Inspect a solution, and tell whether anything was moved, so that it must be solved again.

        Change ``state``, but never ``state.net``. The voltages may be solved only to a coarse tolerance, and
        during pseudo-transient continuation they are not yet a solution.
        """
        return False

    def transfers(self, state: State) -> Transfers | None:
        """The power that it carries between buses, which counts towards area interchange."""
        return None

    def demand(self, state: State) -> Demand | None:
        """The power that it draws, which counts towards interchange with ``settings.exports_count_loads``."""
        return None

    def finish(self, state: State) -> None:
        """Called once if the attempt succeeds, to add warnings to ``state.report``."""

    def tables(self, state: State) -> dict[str, Table]:
        """Result tables, row for row with the network's. Each becomes an attribute of the solution."""
        return {}

    def write_back(self, state: State, net: Network) -> None:
        """Store the solved state in the copy that becomes ``solution.network``."""
