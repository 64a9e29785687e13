"""RAW's codes, and the other conventions that reading and writing share."""

LOAD_BUS, PLANT_BUS, SWING_BUS, ISOLATED_BUS = 1, 2, 3, 4  # IDE.
OF_BUS_BASE, IN_KV, OF_NOMINAL = 1, 2, 3  # CW.
ON_SYSTEM_BASE, AS_LOAD_LOSS = 1, 3  # CZ.
AS_NO_LOAD_LOSS = 2  # CM.
HOLDS_VOLTAGE, HOLDS_MVAR, HOLDS_MW, HOLDS_MW_ASYMMETRIC = 1, 2, 3, 5  # COD.
LOCKED, DISCRETE, CONTINUOUS = 0, 1, 2  # MODSW.
POWER_ORDER, CURRENT_ORDER = 1, 2  # MDC.
DC_VOLTAGE, AC_VOLTAGE = 1, 1  # TYPE and MODE of a VSC converter.
AS_IMPEDANCE, AS_POLAR_VOLTAGE, AS_RECTANGULAR_VOLTAGE = 3, 4, (7, 8)  # MODE of a FACTS device.
BRANCH_MEMBER, THREE_WINDING_MEMBER = 1, 2  # TYPE of an interface element.
REVERSED, AT_SECOND_BUS = 2, 2  # Its DIRECTION and METER.

# Up to revision 30, a minus sign on these fields says that their end is metered.
SIGNED_ENDS = {"acline": "jbus", "msline": "jbus", "ntermdclink": "jdc"}
DUMMY_BUSES = range(1, 10)  # DUM1 to DUM9 of a multi-section line.
BYPASS_X_PU = 1e-4
SET_APART = "MT "  # Before the name of a multi-terminal line that a two-terminal one has too.

FAMILY = "psse"  # Of the records in ``net.unmodelled``.
LABEL_KINDS = ("rating", "swdratnam", "swdratset", "loadtype")  # They are kept there as they are.
