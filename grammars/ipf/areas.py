"""Areas and their schedules."""

from pfkit.declare import at, text

from .shared import CHANGE, bus_name, card, card_by_dialect, codes, number, subtype

AREA_NAME = at(4, 13, text("area", "Name of the area", ""))
TEN_ZONES = codes(36, 10, 2, "zone", "Zone")
TWENTY_ZONES = codes(36, 20, 2, "zone", "Zone")

AREAS = [
    card_by_dialect(
        "area",
        "A",
        "An area whose export is controlled. A blank zone ends the list, unless it is the first",
        (
            subtype("Blank and C mean the same", "", "C"),
            at(
                3,
                3,
                text(
                    "change", "As on other cards, and E removes every area", "", choices=("", "D", "M", "E")
                ),
            ),
            AREA_NAME,
            *bus_name(14, "slack_name", "slack_kv", "the bus that holds the export"),
            number(27, 34, "export", "Scheduled export, unless the deck has I cards", "MW"),
        ),
        ipf=(
            *TEN_ZONES,
            number(73, 76, "vmax", "Highest voltage, for reports", "pu", 3),
            number(77, 80, "vmin", "Lowest voltage, for reports", "pu", 3),
        ),
        psd_bpa=TWENTY_ZONES,
        key=("change", "area"),
    ),
    card_by_dialect(
        "area_zones",
        "A",
        "More zones of an area: A1 to A9, or PSD-BPA's AC+",
        (
            subtype("Its place among the area's cards", *"123456789"),
            at(3, 3, text("change", "As on other cards; + on AC+", "", choices=("", "D", "M"))),
            AREA_NAME,
        ),
        ipf=TEN_ZONES,
        psd_bpa=TWENTY_ZONES,
    ),
    card(
        "area_output",
        "AO",
        "A group of zones, for listings",
        CHANGE,
        AREA_NAME,
        *codes(15, 22, 2, "zone", "Zone"),
    ),
    card(
        "intertie",
        "I",
        "A scheduled transfer. The transfers together replace the exports on the A cards",
        CHANGE,
        at(4, 13, text("area1", "The exporting area", "")),
        at(15, 24, text("area2", "The importing area", "")),
        number(27, 34, "export", "Scheduled transfer", "MW"),
    ),
]
