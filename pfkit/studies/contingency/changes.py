"""Changes of the load, generation or fixed shunts at a bus: increase, decrease, set and move.

A change acts on the total of the equipment in service at the bus. All of it is multiplied by one factor,
new total / old total, so each load or unit keeps its share. Where the old total is 0, they share equally.

    unit       load                        generation                 shunt
    MW         P, and Q in proportion      P                          G
    Mvar       Q                           Q, which is then fixed     B
    percent    P and Q                     P                          G and B

"active" or "reactive" limits a change to that part. A load's total is that of its three parts at 1 pu. A bus
that has no load or shunt gets one. The limits of generators are not enforced.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Ints
from pfkit.core.diagnostics import fail
from pfkit.core.table import Table, peek
from pfkit.network.equipment import BAD_OUTAGE
from pfkit.network.events import Event
from pfkit.network.model import Network
from pfkit.network.schema.injections import LOAD_PARTS

TABLE_OF_QUANTITY = {"load": "loads", "generation": "generators", "shunt": "shunts"}

# The columns that add up to the active and to the reactive power of a row.
_COLUMNS = {
    "loads": ([f"{part}p_mw" for part in LOAD_PARTS], [f"{part}q_mvar" for part in LOAD_PARTS]),
    "generators": (["p_mw"], ["q_mvar"]),
    "shunts": (["g_mw"], ["b_mvar"]),
}
_ROUNDING_MW = 1e-9


class _Site(NamedTuple):
    """The loads, generators or shunts in service at one bus."""

    table: Table
    bus: int

    @property
    def rows(self) -> Ints:
        return np.flatnonzero((peek(self.table, "bus") == self.bus) & peek(self.table, "in_service"))

    def total(self) -> complex:
        """Their MW and Mvar, as P + jQ."""
        rows = self.rows
        active, reactive = (
            sum(peek(self.table, c)[rows].sum() for c in part) for part in _COLUMNS[self.table.name]
        )
        return complex(active, reactive)

    def add(self, change: complex) -> None:
        """Add P + jQ to their total."""
        if change and not len(self.rows):
            taken = set(peek(self.table, "id")[peek(self.table, "bus") == self.bus].tolist())
            self.table.append(
                bus=self.bus, id=next(str(k) for k in range(1, len(taken) + 2) if str(k) not in taken)
            )
        rows, total, (active, reactive) = self.rows, self.total(), _COLUMNS[self.table.name]
        for columns, old, added in ((active, total.real, change.real), (reactive, total.imag, change.imag)):
            if added and abs(old) > _ROUNDING_MW:
                for column in columns:
                    self.table[column][rows] *= (old + added) / old
            elif added:
                self.table[columns[0]][rows] += added / len(rows)


def apply_change(net: Network, event: Event) -> str:
    """Edit the network's table by one change. Return a doubt about its effect, or a blank.

    A ``PfkitError`` says that the bus lacks what the change needs.
    """
    table = getattr(net, TABLE_OF_QUANTITY[event.equipment])
    sites = [_Site(table, int(word.text)) for word in event.words]
    needs_equipment = event.action in ("decrease", "move") or event.unit == "percent"
    for site in sites if event.equipment == "generation" else sites[:needs_equipment]:
        if not len(site.rows):
            fail(BAD_OUTAGE, f"bus {site.bus} has no {event.equipment} in service")
    before = sites[0].total()
    change = _change_of(before, event)
    for site, sign in zip(sites, (1, -1), strict=False):
        site.add(sign * change)
        if event.equipment == "generation" and (event.unit == "mvar" or event.part == "reactive"):
            table["q_control"][site.rows] = "fixed"
    if event.equipment == "generation":
        swing_buses = peek(net.buses, "number")[peek(net.buses, "kind") == "swing"].tolist()
        if swinging := [site.bus for site in sites if site.bus in swing_buses]:
            return (
                f"bus {swinging[0]} is a swing bus, so the solution sets its generation, and not this change"
            )
    if event.action != "set" and before.real >= 0 > (after_mw := (before + change).real) + _ROUNDING_MW:
        return f"the {event.equipment} at bus {sites[0].bus} falls below zero, to {after_mw:g} MW"
    return ""


def _change_of(total: complex, event: Event) -> complex:
    """The P + jQ that an event adds at its first bus, which has this total."""
    if event.unit == "mvar" or event.part == "reactive":
        affected = complex(0, total.imag)
    elif event.part == "active" or event.equipment == "generation":
        affected = complex(total.real)
    else:
        affected = total if event.equipment == "load" or event.unit == "percent" else complex(total.real)
    if event.unit == "percent":
        stated = affected * event.amount / 100
    elif event.unit == "mvar":
        stated = complex(0, event.amount)
    elif abs(affected.real) > _ROUNDING_MW:
        stated = affected * (event.amount / affected.real)
    else:  # There is no power factor to keep.
        stated, affected = complex(event.amount), 0j
    return {"increase": stated, "set": stated - affected}.get(event.action, -stated)
