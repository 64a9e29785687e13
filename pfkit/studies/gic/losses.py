"""The reactive power that half-cycle saturation draws: Q = K * effective current * voltage."""

import itertools
import string

import numpy as np

from pfkit.network.lookup import Choice, finite, sum_at
from pfkit.network.model import Network, add_rows
from pfkit.network.topology import Topology
from pfkit.studies.gic.windings import Windings
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats
from pfkit.syntax.codes import BAD_VALUE, MISSING_DATA
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import peek

LOAD_NAME = "GIC loss"

# Mvar per ampere at 500 kV, in proportion to the voltage. They are rough, and no source confirms them.
_BASE_KV = 500.0
_BY_CORE = {"single_phase": 1.18, "shell": 0.33, "three_leg": 0.29, "five_leg": 0.66}
_UNKNOWN_CORE, _UNKNOWN_CORE_EHV, _EHV_ABOVE_KV = 0.6, 1.1, 400.0


class Losses:
    """Each transformer's loss stands at the bus of its first winding that is connected."""

    def __init__(
        self, net: Network, topology: Topology, windings: Windings, carries: Bools, report: Report
    ) -> None:
        self._net = net
        first = windings.closed.argmax(axis=0), np.arange(len(net.transformers))
        self._bus = windings.bus[first]
        energised = topology.live[topology.node_of_point[windings.point[first]]] | (not topology.live.any())
        self.mvar_per_a = np.where(energised, _factors(net, windings.kv.max(axis=0), carries, report), 0.0)
        stored = peek(net.buses, "vm_pu")[self._bus]
        self.vm_pu: Floats = np.where(stored > 0, stored, 1.0)

    def as_loads(self, effective_a: Floats) -> Network:
        """A copy of the network with the losses as constant-current loads, in place of any earlier ones."""
        net = self._net.copy()
        net.loads.remove(peek(net.loads, "name") == LOAD_NAME)
        at_one_pu = sum_at(self._bus, self.mvar_per_a * effective_a, len(net.buses))
        buses = np.flatnonzero(at_one_pu > 0)
        taken = set(sorting.unique(peek(net.loads, "id")).tolist())
        labels = itertools.chain(
            (f"G{c}" for c in "I" + string.digits), (f"G{k}" for k in itertools.count(10))
        )
        add_rows(
            net.loads,
            len(buses),
            bus=peek(net.buses, "number")[buses],
            id=next(label for label in labels if label not in taken),
            name=LOAD_NAME,
            current_q_mvar=at_one_pu[buses],
            scalable=False,
        )
        return net


def _factors(net: Network, highest_kv: Floats, carries: Bools, report: Report) -> Floats:
    table = net.transformers
    known = ~np.isnan(peek(table, "gic_mvar_per_a"))
    given = finite(table, "gic_mvar_per_a", report, known)
    report.rows(BAD_VALUE, table, given < 0, "expected 0 or more, found {gic_mvar_per_a}", "gic_mvar_per_a")
    message = (
        "the transformer {from_bus}-{to_bus} has no loss factor, and gets an unverified one for its core"
    )
    report.rows(MISSING_DATA, table, carries & ~known, message, "gic_mvar_per_a")
    core = Choice(table, "gic_core", report)
    unknown_core = np.where(highest_kv > _EHV_ABOVE_KV, _UNKNOWN_CORE_EHV, _UNKNOWN_CORE)
    rough = np.select([core.among(name) for name in _BY_CORE], list(_BY_CORE.values()), unknown_core)
    return np.where(known, given, rough * highest_kv / _BASE_KV)
