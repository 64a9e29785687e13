"""Plants whose stored state shows that they share the regulation of two buses, as they do in PowerWorld."""

import numpy as np

from pfkit.network.model import Network, NumberIndex
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.codes import GUESSED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import peek

# In its solved cases, plants share across a line of 0.00017 pu, and not across one of 0.00021 pu.
_SHORT_LINE_PU = 2e-4
_SAME_MVAR = 0.005


def join_regulated_buses(net: Network, report: Report) -> None:
    """Where remote plants at both ends of a very short line have equal shares, all hold its lower bus."""
    lines, units = net.lines, net.generators
    r_pu, x_pu = peek(lines, "r_pu"), peek(lines, "x_pu")
    tie = (r_pu == 0) & (np.abs(x_pu) <= net.settings.zero_impedance_pu)
    short = peek(lines, "in_service") & ~tie & (np.hypot(r_pu, x_pu) < _SHORT_LINE_PU)
    regulated, q_mvar = peek(units, "regulated_bus"), peek(units, "q_mvar")
    remote = peek(units, "in_service") & (regulated != NO_BUS) & (regulated != peek(units, "bus"))
    free = remote & (q_mvar > peek(units, "q_min_mvar")) & (q_mvar < peek(units, "q_max_mvar"))
    free &= np.abs(q_mvar) > _SAME_MVAR
    if not (short.any() and free.any()):
        return
    buses, first = np.unique(regulated[free], return_index=True)
    ends = np.sort([peek(lines, "from_bus")[short], peek(lines, "to_bus")[short]], axis=0)
    found = np.array([NumberIndex(buses).rows(end) for end in ends])
    lower, upper = np.flatnonzero(free)[first][found[:, (found >= 0).all(axis=0)]]
    alike = np.abs(q_mvar[lower] - q_mvar[upper]) < _SAME_MVAR
    for column in ("v_set_pu", "q_share_percent"):
        alike &= peek(units, column)[lower] == peek(units, column)[upper]
    pair = NumberIndex(regulated[upper[alike]]).rows(regulated)
    joining = remote & (pair >= 0)
    if joining.any():
        units["regulated_bus"][joining] = regulated[lower[alike]][pair[joining]]
        message = (
            "the plant at bus {bus} shares the regulation of bus {regulated_bus}, as the case was solved so; "
            "the bus that it names is a very short line away"
        )
        report.rows(GUESSED, units, joining, message, "regulated_bus")
