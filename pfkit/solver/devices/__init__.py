"""DC systems, FACTS devices, series regulators and induction machines."""

from collections.abc import Callable

from pfkit.solver.devices.facts import Facts
from pfkit.solver.devices.induction_machines import InductionMachines
from pfkit.solver.devices.lcc.converter_taps import report_idle_taps
from pfkit.solver.devices.lcc.systems import DcSystems
from pfkit.solver.devices.series_regulators import SeriesRegulators
from pfkit.solver.devices.vsc import VscLines
from pfkit.solver.protocol import Control
from pfkit.solver.state import State

# Each family, with the tables of the network that it reads and gives results for.
_FAMILIES: dict[Callable[[State], Control], tuple[str, ...]] = {
    DcSystems: ("dc_systems", "converters", "dc_buses", "dc_lines"),
    VscLines: ("vsc_lines",),
    Facts: ("facts",),
    SeriesRegulators: ("series_regulators",),
    InductionMachines: ("induction_machines",),
}
TABLES = tuple(name for names in _FAMILIES.values() for name in names)


def devices(state: State) -> list[Control]:
    """One control for each family of devices that the network has."""
    report_idle_taps(state)
    return [make(state) for make, names in _FAMILIES.items() if _has_rows(state, names)]


def absent_devices(state: State) -> list[Control]:
    """The other families, whose result tables have their columns and no rows."""
    return [make(state) for make, names in _FAMILIES.items() if not _has_rows(state, names)]


def _has_rows(state: State, names: tuple[str, ...]) -> bool:
    return any(len(getattr(state.net, name)) for name in names)
