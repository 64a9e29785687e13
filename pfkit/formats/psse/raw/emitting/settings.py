"""The network's settings as the header and the system-wide records."""

from dataclasses import replace

import numpy as np

from pfkit.formats.equivalents import report_settings
from pfkit.formats.psse.raw.codes import FAMILY
from pfkit.formats.psse.raw.keys import PARAMETER_SETS
from pfkit.formats.psse.raw.links import Fields
from pfkit.formats.psse.raw.lowering.settings import (
    ALL_SHUNTS,
    CONSTANT_CURRENT_ABOVE_PU,
    CONTINUOUS_SHUNTS,
    SWITCHES,
    TIES_ONLY,
    WITH_LOADS,
    controls_of,
    parameters,
)
from pfkit.formats.psse.raw.sheet import empty_sheet
from pfkit.network.model import Network
from pfkit.network.settings import Settings
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.fields import Value

_LEAST_PQBRAK_PU = 0.01  # PSS/E takes no 0.


def emit_settings(net: Network, revision: int, report: Report) -> dict[str, Fields]:
    settings = net.settings
    first, _, rest = net.title.replace("@!", "@ !").partition("\n")  # A title must not look like a comment.
    header: dict[str, Value] = {
        "ic": 0,
        "sbase": net.base_mva,
        "rev": revision,
        "xfrrat": int(settings.transformer_ratings_are_currents),
        "nxfrat": int(settings.line_ratings_are_currents),
        "basfrq": net.frequency_hz,
        "title1": first,
        "title2": " ".join(rest.splitlines()),
    }
    sets: dict[str, dict[str, Value]] = {
        kind: net.unmodelled[name].row(0)
        for kind in ("caseid", *PARAMETER_SETS)
        if (name := f"{FAMILY}.{kind}") in net.unmodelled
    }
    sets["caseid"] = header | sets.get("caseid", {})
    solver, pqbrak = parameters(empty_sheet("solver")), parameters(empty_sheet("general"))["pqbrak"]
    if revision >= 34:
        solver = sets["solver"] = _solver_options(solver | sets.get("solver", {}), settings)
        pqbrak = max(settings.constant_power_above_pu, _LEAST_PQBRAK_PU)
        sets["general"] = sets.get("general", {}) | {"thrshz": settings.zero_impedance_pu, "pqbrak": pqbrak}
    written = replace(
        settings,
        controls=controls_of(solver),
        constant_power_above_pu=float(pqbrak),
        constant_current_above_pu=CONSTANT_CURRENT_ABOVE_PU,
        terminal_voltage_limits=False,
        share_net_mvar=False,
        area_slack_limits=True,
    )
    report_settings(net, written, report, holds_frequency=True)
    return {
        kind: {name: np.array([value]) for name, value in values.items()} for kind, values in sets.items()
    }


def _solver_options(stored: dict[str, Value], settings: Settings) -> dict[str, Value]:
    """A stored code stays where it still says the right thing."""
    controls = settings.controls
    options = stored | {"method": stored["method"] or "FNSL"}
    for option, names in SWITCHES.items():
        options[option] = max(int(stored[option]), 1) if names & controls else 0
    if options["areain"]:
        options["areain"] = WITH_LOADS if settings.exports_count_loads else TIES_ONLY
    options["swshnt"] = (
        ALL_SHUNTS if "switched_shunts" in controls else CONTINUOUS_SHUNTS * bool(options["swshnt"])
    )
    limited = int(stored["varlim"]) if int(stored["varlim"]) >= 0 else 0
    return options | {"varlim": limited if "q_limits" in controls else -1}
