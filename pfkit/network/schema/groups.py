"""Areas, zones, owners, subsystems, interfaces and schedules."""

from pfkit.core.table import Column
from pfkit.network.schema.columns import IN_SERVICE, NAME, bus, choice, ratings

NUMBER = Column("number", 0, "Number")

TABLES = {
    "areas": [
        NUMBER,
        NAME,
        bus("slack_bus", "The plant that holds the export; -1 means none"),
        Column("export_mw", 0.0, "Scheduled net export"),
        Column("tolerance_mw", 10.0, "Allowed error of the export"),
    ],
    "zones": [NUMBER, NAME],
    "owners": [NUMBER, NAME],
    "subsystems": [Column("name", "", "Name of the subsystem"), bus("bus", "One of its buses")],
    "transfers": [
        Column("from_area", 0, "Selling area"),
        Column("to_area", 0, "Buying area"),
        Column("id", "1", "Tells apart the transfers of one pair"),
        IN_SERVICE,
        Column("p_mw", 0.0, "Scheduled transfer, which the areas' export_mw already include"),
        NAME,
    ],
    "interfaces": [NUMBER, NAME, choice("quantity", "What its ratings limit", "mw", "mvar"), *ratings()],
    "interface_branches": [
        Column("interface", 0, "Interface number"),
        bus("from_bus", "The flow counts from this bus"),
        bus("to_bus", "The other end of the branch"),
        bus("tertiary_bus", "The third bus of a three-winding transformer"),
        Column("circuit", "1", "Circuit of the branch"),
        choice("metered_end", "Where the flow is measured", "from", "to"),
        Column("weight", 1.0, "Factor on the flow"),
    ],
    "interface_devices": [
        Column("interface", 0, "Interface number"),
        choice("equipment", "The kind of device", "two_terminal_dc", "vsc"),
        Column("name", "", "Name of the device"),
        bus("from_bus", "The flow counts from this AC bus"),
        bus("to_bus", "The AC bus at the other end of the device"),
        choice("metered_end", "Where the flow is measured", "from", "to"),
        Column("weight", 1.0, "Factor on the flow"),
    ],
}
