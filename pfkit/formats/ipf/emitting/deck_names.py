"""Names the buses, owners, zones and areas of a deck that is being written.

Cards refer to these by short names, where the network has numbers. ``DeckNames`` has the names of buses and
the codes of owners, which all cards share. ``Regions`` has the zone codes, and makes the A and I cards.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Floats, Ints, Texts, sum_at
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, RENAMED, ROUNDED, Report, printable
from pfkit.core.sorting import key_codes
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import not_default
from pfkit.formats.common.mapping import differs
from pfkit.formats.common.queries import labels
from pfkit.formats.ipf.keys import as_printed
from pfkit.formats.ipf.lowering import LARGEST_IMBALANCE_MW
from pfkit.formats.ipf.lowering.bus_cards import CodeNumbers
from pfkit.formats.ipf.revision import PSD_BPA
from pfkit.formats.reduction import unique_names
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network

# Written where the base voltage is unknown. At this voltage a tap in kV keeps five digits.
STAND_IN_KV = 100.0

_MOST_ZONES, _MOST_ZONES_IN_AREA = 1200, 100
_COLUMNS_OF_GROUPS = {
    "areas": ("area", "from_area", "to_area"),
    "zones": ("zone",),
    "owners": ("owner", "owner1"),
}


class DeckNames:
    """The deck being written: its reduced network, its report, and the names of its buses and owners.

    ``name`` and ``kv`` have a row for each bus, and together identify it on a card.
    """

    def __init__(self, net: Network, revision: str, report: Report) -> None:
        self.net, self.revision, self.report = net, revision, report
        self._index = NumberIndex(peek(net.buses, "number"))
        self.encoding = self._encoding()
        self.kv = self._base_voltages()
        unnamed = np.strings.strip(peek(net.buses, "name")) == ""
        net.buses["name"][unnamed] = net.buses["number"][unnamed].astype(TEXT)
        self.name = self.names(net.buses, "name", 8, self.kv)
        self._owner_numbers, self._owner_codes = self._owner_table()
        self._owners = NumberIndex(self._owner_numbers)

    def rows(self, numbers: Ints) -> Ints:
        return self._index.rows(numbers)

    def bus(self, rows: Ints, name: str = "name", kv: str = "kv") -> dict[str, Array]:
        """The two fields that name each of these buses. They are blank where a row is -1."""
        return {name: at_rows(self.name, rows, ""), kv: at_rows(self.kv, rows, 0)}

    def ends(self, first: Ints, second: Ints) -> dict[str, Array]:
        return self.bus(first, "name1", "kv1") | self.bus(second, "name2", "kv2")

    def owner(self, numbers: Ints) -> Texts:
        return at_rows(self._owner_codes, self._owners.rows(numbers), "")

    def names(self, table: Table, column: str, width: int, *within: Array) -> Texts:
        return unique_names(
            table, column, width, self.report, within=within, safe=printable, encoding=self.encoding
        )

    def codes(self, listed: Table, numbers: Ints, width: int, name: str) -> Texts:
        """For each zone or owner, its name if that fits the columns, or else its number."""
        names = at_rows(peek(listed, "name"), NumberIndex(peek(listed, "number")).rows(numbers), "")
        fits = (np.strings.str_len(names) <= width) & (names != "")
        self.report.rows(
            APPROXIMATED,
            listed,
            np.strings.str_len(peek(listed, "name")) > width,
            "the name is too long for a card, so the number is written instead",
            "name",
        )
        return self.names(
            Table({"code": np.where(fits, names, numbers.astype(TEXT))}, name=name), "code", width
        )

    def within(self, table: Table, values: Floats, widest: float, field: str) -> Floats:
        """Clip limits or ratings to what their columns can print, and report the finite ones that change."""
        cut = values.clip(-(widest // 10), widest)
        message = f"the value is cut to fit its columns, which hold at most {widest:g}"
        self.report.rows(ROUNDED, table, (cut != values) & np.isfinite(values), message, field)
        return cut

    def report_changed(self, table: Table, column: str, read_back: Array) -> None:
        """Report the rows whose value is not the default, and is not what a reader of the cards will find."""
        changed = differs(peek(table, column), read_back) & not_default(table, column)
        message = f"the cards cannot hold the value {{{column}}} here, so another will be read back"
        self.report.rows(APPROXIMATED, table, changed, message, column)

    def report_renumbered(self, listed: Table, numbers: Ints, read_back: Ints) -> None:
        """Report the areas, zones or owners that get another number, or that no card names.

        Cards have names and codes, and the reader numbers them. ``numbers`` are those in use, and
        ``read_back`` is what becomes of each.
        """
        unused = ~sorting.isin(peek(listed, "number"), numbers)
        self.report.rows(DROPPED, listed, unused, "no card names number {number}, so it is left out")
        changed = sorting.unique(numbers[numbers != read_back])
        if not len(changed):
            return
        uses = [(listed, "number")] + [
            (table, column)
            for table in self.net.tables.values()
            for column in filled_columns(table)
            if column in _COLUMNS_OF_GROUPS[listed.name]
        ]
        for table, column in uses:
            message = f"the cards name {listed.name} by codes, so {{{column}}} will be read as another number"
            self.report.rows(RENAMED, table, sorting.isin(peek(table, column), changed), message, column)

    def report_owners(self, cards: dict[str, Table]) -> None:
        """Report the owners that get another number. The reader numbers them in the order of the cards."""
        continuations = cards["continuation"]
        in_order = [
            self.owner(peek(self.net.buses, "owner")),
            continuations["owner"][sorting.argsort(continuations["print_order"], kind="stable")],
            *(cards[kind]["owner"] for kind in ("line", "equivalent", "transformer")),
        ]
        read_back = CodeNumbers([codes.astype(TEXT) for codes in in_order], blank_is_none=True).of(
            self._owner_codes
        )
        self.report_renumbered(self.net.owners, self._owner_numbers[read_back > 0], read_back[read_back > 0])

    def _encoding(self) -> str:
        """The encoding in which the widths of names are counted."""
        text = "".join(
            self.net.title + "".join(peek(t, "name").tolist()) for t in (self.net.buses, self.net.areas)
        )
        fits = {name: text.encode(name, "replace").decode(name) == text for name in ("cp1252", "gbk")}
        chinese = fits["gbk"] and not fits["cp1252"]
        return "gbk" if chinese or self.revision == PSD_BPA else "cp1252"

    def _base_voltages(self) -> Floats:
        buses = self.net.buses
        known = np.isfinite(kv := peek(buses, "base_kv")) & (kv > 0)
        message = f"a card needs a base voltage, so {STAND_IN_KV:g} kV stands for an unknown one"
        self.report.rows(APPROXIMATED, buses, ~known, message, "base_kv")
        printed = as_printed("bus", "kv", np.where(known, kv.clip(min=0.001), STAND_IN_KV))
        rounded = known & ~np.isclose(printed, kv, rtol=1e-12)
        self.report.rows(ROUNDED, buses, rounded, "{base_kv:g} is rounded to fit its 4 columns", "base_kv")
        return printed

    def _owner_table(self) -> tuple[Ints, Texts]:
        used = [
            peek(table, column)
            for table in self.net.tables.values()
            for column in filled_columns(table)
            if column in _COLUMNS_OF_GROUPS["owners"]
        ]
        numbers = sorting.setdiff1d(np.concatenate([np.zeros(1, np.int64), *used]), [0])
        return numbers, self.codes(self.net.owners, numbers, 3, "owners")


def cards(count: int, /, **fields: Any) -> Table:
    """Build a table of ``count`` cards from their fields. A number that is 0 is left blank."""
    columns = {}
    for name, values in fields.items():
        array = np.broadcast_to(values, count)
        is_number = array.dtype.kind in "fi" and name != "print_order"
        columns[name] = np.where(array == 0, np.nan, array) if is_number else array
    return Table(columns)


def numbered_fields(prefix: str, matrix: Array) -> dict[str, Array]:
    """The fields prefix1, prefix2 and so on, from a matrix with a row for each card."""
    return {f"{prefix}{k}": column for k, column in enumerate(matrix.T, 1)}


class Regions:
    """The zone code of each bus, and the A and I cards.

    An area is a list of zones, so a zone that lies in two areas is split. ``controlled`` says whether the
    written deck turns area interchange control on.
    """

    def __init__(self, deck: DeckNames) -> None:
        """Give every zone a code and every area a slack bus, and report what the cards cannot express."""
        self._deck, net = deck, deck.net
        self._numbers, self._of_bus = sorting.unique(peek(net.buses, "area"), return_inverse=True)
        self._listed = NumberIndex(peek(net.areas, "number")).rows(self._numbers)
        self._written = len(self._numbers) > 1 or bool((self._listed >= 0).any())
        deck.report_renumbered(net.areas, self._numbers, np.arange(len(self._numbers)) + 1)
        if len(self._numbers) > _MOST_ZONES:
            deck.report.add(
                DROPPED,
                f"zone codes cannot tell {len(self._numbers)} areas apart",
                net.buses.place(0, "area"),
            )
            self._written, self._of_bus = False, np.zeros(len(net.buses), np.int64)
        self.zone_of_bus, self._zones, self._area_of_zone = self._zone_codes()
        zone_numbers = CodeNumbers([self.zone_of_bus], blank_is_none=False).of(self.zone_of_bus)
        deck.report_renumbered(net.zones, peek(net.buses, "zone"), zone_numbers)
        self._slack, complete = self._slack_buses()
        if self._written:
            slack_of_area = at_rows(
                self._slack, NumberIndex(self._numbers).rows(peek(net.areas, "number")), -1
            )
            deck.report_changed(net.areas, "slack_bus", at_rows(peek(net.buses, "number"), slack_of_area, -1))
        wanted = self._written and "area_interchange" in net.settings.controls
        self.controlled = wanted and complete
        if wanted and not complete:
            deck.report.add(
                APPROXIMATED,
                "an area has no slack generator of its own, so area interchange control is turned off",
                net.buses.place(0, "area"),
            )

    def _zone_codes(self) -> tuple[Texts, Texts, Ints]:
        """Return the zone code of each bus, the list of codes, and the area that each code belongs to."""
        buses, zone = self._deck.net.buses, peek(self._deck.net.buses, "zone")
        _, first, of_bus = sorting.unique(
            key_codes([zone, self._of_bus]), return_index=True, return_inverse=True
        )
        too_many = self._written and np.bincount(self._of_bus[first]).max() > _MOST_ZONES_IN_AREA
        if too_many or len(first) > _MOST_ZONES:
            self._deck.report.add(
                DROPPED,
                "there are too many zones, so each area is written as one zone",
                buses.place(0, "zone"),
            )
            zone, first, of_bus = (
                self._of_bus + 1,
                sorting.unique(self._of_bus, return_index=True)[1],
                self._of_bus,
            )
        codes = self._deck.codes(self._deck.net.zones, zone[first], 2, "zones")
        return codes[of_bus], codes, self._of_bus[first]

    def _slack_buses(self) -> tuple[Ints, bool]:
        """Return each area's slack bus, and whether all have one.

        A bus without a generator does not count, as a reader would give it one. A swing bus serves for its
        area if that has no other. Failing that, any bus fills the field.
        """
        deck, buses = self._deck, self._deck.net.buses
        slack = deck.rows(at_rows(peek(deck.net.areas, "slack_bus"), self._listed, -1))
        slack[self._of_bus[slack] != np.arange(len(slack))] = -1
        slack[~sorting.isin(slack, deck.rows(peek(deck.net.generators, "bus")))] = -1
        swings = np.flatnonzero(peek(buses, "kind") == "swing")
        swings = swings[slack[self._of_bus[swings]] < 0]
        slack[self._of_bus[swings]] = swings
        any_bus = np.zeros(len(slack), np.int64)
        any_bus[self._of_bus] = np.arange(len(buses))
        return np.where(slack >= 0, slack, any_bus), bool((slack >= 0).all())

    def cards(self) -> dict[str, Table]:
        """The A cards, the cards that continue their lists of zones, and the I cards."""
        deck, net = self._deck, self._deck.net
        groups = (
            {"area_output": net.unmodelled["ipf.area_output"].copy()}
            if "ipf.area_output" in net.unmodelled
            else {}
        )
        if not self._written:
            return groups
        names = at_rows(peek(net.areas, "name"), self._listed, "")
        names = np.where(
            np.strings.strip(names) == "", np.strings.add("AREA ", self._numbers.astype(TEXT)), names
        )
        names = deck.names(Table({"name": names}, name="areas"), "name", 10)
        psd_bpa = deck.revision == PSD_BPA
        card, slot = np.divmod(occurrences(self._area_of_zone), 20 if psd_bpa else 10)
        zones = np.full((len(names), card.max() + 1, slot.max() + 1), "", TEXT)
        zones[self._area_of_zone, card, slot] = self._zones
        area, more = np.nonzero(zones[:, 1:, 0] != "")
        continued = {"subtype": "C", "change": "+"} if psd_bpa else {"subtype": labels(more + 1)}
        exports = self._exports()
        return groups | {
            "area": cards(
                len(names),
                subtype="C" if psd_bpa else "",
                area=names,
                export=exports,
                **deck.bus(self._slack, "slack_name", "slack_kv"),
                **numbered_fields("zone", zones[:, 0]),
            ),
            "area_zones": cards(
                len(area), area=names[area], **continued, **numbered_fields("zone", zones[area, more + 1])
            ),
            "intertie": self._interties(names, exports),
        }

    def _exports(self) -> Floats:
        """The scheduled exports, which IPF requires to add up to 0.

        Any remainder goes to the area of the swing bus, which takes it up in the solution anyway.
        """
        net = self._deck.net
        exports = at_rows(peek(net.areas, "export_mw"), self._listed, 0)
        wanted = "area_interchange" in net.settings.controls
        if wanted and abs(total := exports.sum()) > LARGEST_IMBALANCE_MW / 2:
            exports[self._of_bus[np.argmax(peek(net.buses, "kind") == "swing")]] -= total
            message = f"the export of the swing bus's area changes by {-total:g} MW, so that all add up to 0"
            self._deck.report.add(APPROXIMATED, message, net.buses.place(0, "area"))
        return exports

    def _interties(self, names: Texts, exports: Floats) -> Table:
        """The I cards. They override the A cards' exports, so they are written only if the two agree."""
        transfers, size = self._deck.net.transfers, len(names)
        seller, buyer = (
            NumberIndex(self._numbers).rows(peek(transfers, end)) for end in ("from_area", "to_area")
        )
        mw = peek(transfers, "p_mw")
        agree = (np.minimum(seller, buyer) >= 0).all() and (seller != buyer).all()
        if not agree or not np.allclose(
            sum_at(seller, mw, size) - sum_at(buyer, mw, size), exports, atol=0.01
        ):
            message = "the transfers do not add up to the areas' exports, which are kept"
            self._deck.report.rows(DROPPED, transfers, np.ones(len(transfers), bool), message)
            return cards(0)
        pairs = key_codes([np.minimum(seller, buyer), np.maximum(seller, buyer)])
        first = sorting.unique(pairs, return_index=True)[1]
        total = sum_at(pairs, np.where(seller == seller[first][pairs], mw, -mw), len(first))
        return cards(len(first), area1=names[seller[first]], area2=names[buyer[first]], export=total)
