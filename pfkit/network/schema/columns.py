"""Shorthands for columns that many tables have."""

import math

from pfkit.core.table import Column

NO_BUS = -1  # Not 0, which some files use as a bus number.
UNKNOWN = math.nan
RATING_SETS = 12
OWNER_SLOTS = 8

NAME = Column("name", "", "Name")
ID = Column("id", "1", "Tells apart the devices of one kind at a bus")
CIRCUIT = Column("circuit", "1", "Tells apart parallel branches")
IN_SERVICE = Column("in_service", True, "Whether it is connected")
AREA = Column("area", 0, "Area; 0 means that of its bus")
ZONE = Column("zone", 0, "Zone; 0 means that of its bus")
OWNER = Column("owner", 0, "Owner; 0 means none")
Q_SHARE = Column("q_share_percent", 100.0, "Its weight among the sources that regulate one bus")


def bus(name: str = "bus", meaning: str = "The bus that it connects to") -> Column:
    return Column(name, NO_BUS, meaning, refers_to="buses")


def choice(name: str, meaning: str, *choices: str) -> Column:
    """A text column with fixed values, of which the first is the default."""
    return Column(name, choices[0], meaning, choices)


def ratings(prefix: str = "") -> list[Column]:
    return [
        Column(f"{prefix}rate{k}_mva", 0.0, f"Rating {k}; 0 means none") for k in range(1, RATING_SETS + 1)
    ]


def owners() -> list[Column]:
    return [
        column
        for k in range(1, OWNER_SLOTS + 1)
        for column in (
            Column(f"owner{k}", 0, f"Owner {k}; 0 means none"),
            Column(f"owner{k}_share", 1.0, f"The weight of owner {k}"),
        )
    ]


REGULATED_BUS = bus("regulated_bus", "The bus whose voltage it holds; -1 means its own")
REGULATED_NODE = Column("regulated_node", 0, "The substation node of the regulated bus; 0 means any")
