"""What a case says about how it is to be solved."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pfkit.syntax.diagnostics import suggestion

CONTROLS = {
    "q_limits": "Reactive limits of plants and other continuous var sources",
    "remote_voltage": "Regulation of a remote bus; without it a source holds its own bus",
    "voltage_droop": "Plants that follow a droop curve",
    "voltage_band": "Sources that hold their Mvar while the voltage is within a band",
    "continuous_shunts": "Switched shunts that vary continuously",
    "switched_shunts": "Switched shunts that move in steps",
    "voltage_taps": "Tap changers that hold a voltage",
    "mvar_taps": "Tap changers that hold a reactive flow",
    "phase_shifters": "Phase shifters that hold an active flow",
    "dc_taps": "Taps of DC converter transformers",
    "series_regulators": "Regulators that vary the reactance or the susceptance of a line",
    "area_interchange": "Area slack plants that hold their area's export",
    "distributed_slack": "All plants of an island share its imbalance",
}

# What controls="locked" applies. Vendors lock continuous shunts with the stepped ones, and store the result.
LOCKED = frozenset({"q_limits", "remote_voltage", "voltage_droop", "voltage_band"})


@dataclass(slots=True, kw_only=True)
class Settings:
    """``controls`` is what ``solve(net, controls="file")`` applies."""

    controls: frozenset[str] = LOCKED | {"continuous_shunts"}
    # A line or switch with no resistance and at most this reactance joins its buses into one node.
    zero_impedance_pu: float = 0.0
    # Below this voltage a constant-power load falls along an ellipse; 0 keeps it constant.
    constant_power_above_pu: float = 0.0
    # The same for a constant-current load.
    constant_current_above_pu: float = 0.0
    # Whether a plant that regulates a remote bus keeps its own bus within that bus's normal voltage limits.
    terminal_voltage_limits: bool = False
    # Whether plants that regulate one remote bus share their Mvar net of the load at their own buses.
    share_net_mvar: bool = False
    # Whether an area's slack plant stays within its active power limits.
    area_slack_limits: bool = True
    # Whether a load, generator or shunt in another area or zone than its bus is a tie between the two.
    exports_count_loads: bool = False
    # Whether ratings are currents expressed as MVA at 1 pu.
    line_ratings_are_currents: bool = False
    transformer_ratings_are_currents: bool = False

    if not TYPE_CHECKING:  # A type checker would take this to allow any attribute.

        def __setattr__(self, name, value):
            if name not in self.__slots__:
                raise AttributeError(f"there is no setting {name!r}; {suggestion(name, self.__slots__)}")
            if isinstance(value, str):
                raise TypeError(f"{name} takes {'a set of names' if name == 'controls' else 'no text'}")
            # The copies of a network would share a set that can change.
            object.__setattr__(self, name, frozenset(value) if name == "controls" else value)
