"""How a control or a device takes part in a solution.

Everything is per unit on the system base, and power counts as injected into the AC network. Equipment
stands at *points*, which ``state.topology.points`` gives, and ``state.nodes`` turns them into nodes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Complexes, Floats, Ints
from pfkit.core.diagnostics import Code
from pfkit.core.table import Table
from pfkit.network.model import Network
from pfkit.solver.state import State

if TYPE_CHECKING:
    from pfkit.solver.controls.actuators import Actuators

HUNTING = Code("control-frozen", "warning", "A control kept reversing, and was left where it stood.")


@dataclass
class Injection:
    """Power that depends on voltages, for a batch of devices that do not depend on one another.

    ``points`` has a row for each device and a column for each terminal. ``power`` maps the complex
    voltages there to the power injected there. Newton's method differentiates it numerically, so it must
    be continuous, accurate to about 1e-12, and free of side effects. A terminal that is only measured gets 0.

    ``inner`` may hold complex unknowns of the devices' own, a row for each. They are then passed as further
    columns, and ``power`` returns in those columns the residuals that Newton's method brings to zero.
    """

    points: Ints
    power: Callable[[Complexes], Complexes]
    inner: Complexes | None = None
    by_angle: bool = True  # False if the power depends on voltage magnitudes alone.

    def arguments(self, state: State) -> Complexes:
        voltages = state.voltage(self.points)
        return voltages if self.inner is None else np.hstack([voltages, self.inner])


@dataclass
class VarSources:
    """Continuous var sources that regulate a voltage, in service and at live points.

    They share the duty with all others that regulate the same node, in proportion to ``share``. The solver
    keeps ``q`` and ``at_limit`` up to date, and reads the limits again whenever a control has moved.
    """

    table: Table
    rows: Ints
    points: Ints
    regulated: Ints  # Points; -1 means its own.
    v_set: Floats
    q_min: Floats
    q_max: Floats
    share: Floats
    q: Floats  # The stored output (at 1 pu) at first, and from then on the present one.
    exponent: int = 0  # The limits are at 1 pu, and scale with this power of the source's own voltage.
    # With a band from v_set up to this, a source keeps its stored output (at 1 pu) while inside it.
    band_top: Floats | None = None
    control: str = "q_limits"  # Its name in events. Under this name, limits apply only with that control.
    goes_first: bool = False  # It is used up before the others of its set point move.
    own_load: Floats | None = None  # The Mvar that each supplies first. Only its output beyond it is shared.
    at_limit: Array = field(init=False)  # 1 at q_max, -1 at q_min, else 0.

    def __post_init__(self) -> None:
        self.at_limit = np.zeros(len(self.rows), np.int8)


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
    actuators: Sequence["Actuators"] = ()  # They move together with the taps.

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
