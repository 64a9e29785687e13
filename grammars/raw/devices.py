"""DC lines, FACTS devices and user-defined (GNE) devices."""

from dataclasses import replace

from pfkit.declare import During, Part, Record, integer, real, text

from .shared import (
    GROUP_NUMBER,
    HIGHEST_BUS,
    NEEDED,
    POSITIVE,
    bus,
    identifier,
    metered_end,
    node,
    of_bus,
    owners,
    regulating_share,
    section,
    status,
)

NAME = text("name", "Name; up to revision 30, a number", width=12, forbidden=("", "0"))
NUMBER_OR_NAME = [During(replace(NAME, quoted=False), until=30), During(NAME, since=31)]
OWN_NAME = text("name", "The device that it is part of", width=12, inherited=True)
DC_MODE = integer("mdc", "0 blocked, 1 power order, 2 current order", 0, choices=(0, 1, 2))
MODE_SWITCH = real(
    "vcmod", "Inverter voltage below which a power order becomes a current order", 0.0, unit="kV"
)


def _line_converter(rule, end, angle):
    return Part(
        rule,
        [
            bus(f"ip{end}", "AC bus", **NEEDED),
            integer(f"nb{end}", "Bridges in series", **NEEDED),
            real(f"anmx{end}", f"Highest {angle}", unit="deg", **NEEDED),
            real(f"anmn{end}", f"Lowest {angle}", unit="deg", **NEEDED),
            real(f"rc{end}", "Commutating resistance per bridge", unit="ohm", **NEEDED),
            real(f"xc{end}", "Commutating reactance per bridge", unit="ohm", **NEEDED),
            real(f"ebas{end}", "Primary base voltage", unit="kV", **NEEDED),
            real(f"tr{end}", "Transformer ratio", 1.0),
            real(f"tap{end}", "Tap", 1.0, unit="pu"),
            real(f"tmx{end}", "Highest tap", 1.5, unit="pu"),
            real(f"tmn{end}", "Lowest tap", 0.51, unit="pu"),
            real(f"stp{end}", "Tap step", 0.00625, unit="pu", **POSITIVE),
            bus(f"ic{end}", "Bus at which the angle is measured", 0),
            node(f"nd{end}", "that bus", since=35),
            bus(f"if{end}", "Winding 1 bus of the AC transformer whose tap it moves", 0),
            bus(f"it{end}", "Winding 2 bus of that transformer", 0),
            identifier(f"id{end}", "Circuit of that transformer"),
            real(f"xcap{end}", "Commutating capacitor per bridge", 0.0, unit="ohm"),
            During(f"nd{end}", revisions=(34,)),
        ],
    )


TWO_TERMINAL = section(
    "twotermdc",
    "TWO-TERMINAL DC",
    "Two-terminal DC line",
    [
        NUMBER_OR_NAME,
        DC_MODE,
        real("rdc", "Line resistance", unit="ohm", **NEEDED),
        real("setvl", "Order; a negative power is that at the inverter", unit="MW or A", **NEEDED),
        real("vschd", "Scheduled compounded voltage", unit="kV", **NEEDED),
        MODE_SWITCH,
        real("rcomp", "Compounding resistance", 0.0, unit="ohm"),
        real("delti", "Margin of the order", 0.0, unit="pu"),
        text("met", "Metered end", "I", label="METER", width=1, choices=("I", "R")),
        real("dcvmin", "Lowest compounded voltage", 0.0, unit="kV"),
        integer("cccitmx", "Most iterations of a capacitor-commutated line", 20),
        real("cccacc", "Acceleration of those iterations", 1.0),
        _line_converter("rectifier", "r", "alpha"),
        _line_converter("inverter", "i", "gamma"),
    ],
    key=("name",),
)


def _vsc_converter(k):
    return Part(
        f"converter{k}",
        [
            bus(f"ibus{k}", "AC bus", **NEEDED),
            integer(
                f"type{k}", "0 off, 1 holds the DC voltage, 2 holds the power", choices=(0, 1, 2), **NEEDED
            ),
            integer(f"mode{k}", "1 holds the AC voltage, 2 the power factor", 1, choices=(1, 2)),
            real(f"dcset{k}", "DC voltage, or power fed into the AC bus", unit="kV or MW", **NEEDED),
            real(f"acset{k}", "AC voltage or power factor", 1.0, unit="pu"),
            real(f"aloss{k}", "Loss at no current", 0.0, unit="kW"),
            real(f"bloss{k}", "Loss per ampere", 0.0, unit="kW/A"),
            real(f"minloss{k}", "Least loss", 0.0, unit="kW"),
            real(f"smax{k}", "Power rating; 0 is none", 0.0, unit="MVA"),
            real(f"imax{k}", "AC current rating; 0 is none", 0.0, unit="A"),
            real(f"pwf{k}", "At a rating, 0 reduces only P, and 1 only Q", 1.0, limits=(0, 1), fit="clip"),
            real(f"maxq{k}", "Highest reactive output", 9999.0, unit="Mvar"),
            real(f"minq{k}", "Lowest reactive output", -9999.0, unit="Mvar"),
            bus(f"vsreg{k}", "Regulated bus; 0 is its own", 0, aliases=(f"remot{k}",)),
            node(f"nreg{k}", "the regulated bus", since=35),
            regulating_share(f"rmpct{k}"),
            During(f"nreg{k}", revisions=(34,)),
        ],
    )


VSC = section(
    "vscdc",
    "VSC DC LINE",
    "DC line with voltage-source converters",
    [
        NAME,
        status("mdc"),
        real("rdc", "Line resistance", unit="ohm", **NEEDED, **POSITIVE),
        owners(first="1"),
        _vsc_converter(1),
        _vsc_converter(2),
    ],
    key=("name",),
)

MULTI_TERMINAL = [
    section(
        "ntermdc",
        "MULTI-TERMINAL DC",
        "Multi-terminal DC line",
        [
            NUMBER_OR_NAME,
            integer("nconv", "Number of converters", counts="ntermdcconv"),
            integer("ndcbs", "Number of DC buses", counts="ntermdcbus"),
            integer("ndcln", "Number of DC links", counts="ntermdclink"),
            DC_MODE,
            bus("vconv", "AC bus of the inverter that holds the positive pole's voltage", **NEEDED),
            MODE_SWITCH,
            bus("vconvn", "AC bus of the inverter that holds the negative pole's voltage", 0),
        ],
        key=("name",),
    ),
    Record(
        "ntermdcconv",
        "Converter of a multi-terminal line",
        [
            OWN_NAME,
            bus("ib", "AC bus"),
            integer("nbrdg", "Bridges in series", label="N", aliases=("n",), **NEEDED),
            real("angmx", "Highest alpha or gamma", unit="deg", **NEEDED),
            real("angmn", "Lowest alpha or gamma", unit="deg", **NEEDED),
            real("rc", "Commutating resistance per bridge", unit="ohm", **NEEDED),
            real("xc", "Commutating reactance per bridge", unit="ohm", **NEEDED),
            real("ebas", "Primary base voltage", unit="kV", **NEEDED),
            real("tr", "Transformer ratio", 1.0),
            real("tap", "Tap", 1.0, unit="pu"),
            real("tpmx", "Highest tap", 1.5, unit="pu"),
            real("tpmn", "Lowest tap", 0.51, unit="pu"),
            real("tstp", "Tap step", 0.00625, unit="pu", **POSITIVE),
            real("setvl", "Voltage, or order: positive at a rectifier", unit="kV, MW or A", **NEEDED),
            real("dcpf", "Weight when orders are reduced", 1.0),
            real("marg", "Margin of a rectifier's order", 0.0, unit="pu"),
            integer("cnvcod", "Negative on the negative pole", 1),
        ],
    ),
    Record(
        "ntermdcbus",
        "DC bus of a multi-terminal line",
        [
            OWN_NAME,
            integer("idc", "DC bus"),
            bus("ib", "AC bus of its converter, or 0", 0),
            integer("area", "Area", 1, **GROUP_NUMBER),
            integer("zone", "Zone", 1, **GROUP_NUMBER),
            text("dcname", "Name", "", width=12),
            integer("idc2", "DC bus of the converter's other terminal; 0 is ground", 0),
            real("rgrnd", "Resistance to ground", 0.0, unit="ohm"),
            integer("owner", "Owner", 1, **GROUP_NUMBER),
        ],
        key=("name", "idc"),
    ),
    Record(
        "ntermdclink",
        "Link of a multi-terminal line",
        [
            OWN_NAME,
            integer("idc", "From DC bus"),
            integer("jdc", "To DC bus; up to revision 30, negative if it is the metered end"),
            identifier("dcckt", "Circuit"),
            metered_end(since=31),
            real("rdc", "Resistance", unit="ohm", **NEEDED),
            real("ldc", "Inductance", 0.0, unit="mH"),
        ],
    ),
]

FACTS = section(
    "facts",
    "FACTS DEVICE",
    "FACTS device",
    [
        NUMBER_OR_NAME,
        bus("ibus", "Sending bus", label="I", **NEEDED),
        bus("jbus", "Terminal bus; 0 for a STATCOM", 0, label="J"),
        integer(
            "mode",
            "0 off, 1 on; series element 2 bypassed, 3 an impedance, 4 a voltage; 5 to 8 an interline pair",
            1,
            choices=tuple(range(9)),
        ),
        real("pdes", "Power that arrives at the terminal bus", 0.0, unit="MW"),
        real("qdes", "Reactive power that arrives there", 0.0, unit="Mvar"),
        real("vset", "Voltage set point", 1.0, unit="pu"),
        real("shmx", "Largest shunt current, at 1 pu", 9999.0, unit="MVA"),
        real("trmx", "Largest power through the bridge", 9999.0, unit="MW"),
        real("vtmn", "Lowest terminal voltage", 0.9, unit="pu"),
        real("vtmx", "Highest terminal voltage", 1.1, unit="pu"),
        real("vsmx", "Largest series voltage", 1.0, unit="pu"),
        real("imx", "Largest series current, at 1 pu; 0 is none", 0.0, unit="MVA"),
        real("linx", "Reactance of the dummy series element", 0.05, unit="pu"),
        regulating_share(since=30),
        integer("owner", "Owner", 1, **GROUP_NUMBER),
        real("set1", "Series resistance, voltage magnitude or Vd, as MODE says", 0.0, unit="pu"),
        real("set2", "Series reactance, voltage angle or Vq", 0.0, unit="pu or deg"),
        integer(
            "vsref", "Reference of the series voltage: 0 sending voltage, 1 series current", 0, choices=(0, 1)
        ),
        bus("fcreg", "Regulated bus; 0 is the sending bus", 0, aliases=("remot",), since=31),
        node("nreg", "the regulated bus", since=35),
        text("mname", "Master of an interline pair", "", width=12, since=31),
        During("nreg", revisions=(34,)),
    ],
    key=("name",),
)


def _gne_value(name, meaning, field):
    return Record(name, meaning, During([OWN_NAME, field], since=32), prefix="\n", suffix="")


GNE = [
    section(
        "gne",
        "GNE",
        "Device with a user-written model",
        suffix="",
        ending="\n",
        items=During(
            since=32,
            items=[
                NAME,
                text("model", "Name of its model", **NEEDED),
                integer("nterm", "Number of buses", 1, counts="gnebus"),
                Part(
                    "gne_sizes",
                    prefix=",",
                    items=[
                        integer("nreal", "Number of real values", 0, counts="gnereal"),
                        integer("nintg", "Number of integers", 0, counts="gneintg"),
                        integer("nchar", "Number of texts", 0, counts="gnechar"),
                    ],
                ),
                Part(
                    "gne_status",
                    [
                        status(label="STATUS"),
                        of_bus("owner", limits=(0, 9999)),
                        bus(
                            "nmet",
                            "Bus of the end that is not metered",
                            otherwise="its last bus",
                            limits=(0, HIGHEST_BUS),
                        ),
                    ],
                ),
            ],
        ),
    ),
    Record(
        "gnebus",
        "Bus of a GNE device",
        During([OWN_NAME, bus("bus", "Bus")], since=32),
        prefix=",",
        suffix="",
    ),
    _gne_value("gnereal", "Real value of a GNE device", real("value", "Value", 0.0)),
    _gne_value("gneintg", "Integer of a GNE device", integer("value", "Value", 0)),
    _gne_value("gnechar", "Text of a GNE device", text("value", "Value", "1", width=2)),
]

DEVICES = [TWO_TERMINAL, VSC, *MULTI_TERMINAL, FACTS, *GNE]
