"""Buses and the equipment at one bus."""

from pfkit.declare import During, Part, integer, real, text

from .shared import (
    BUS_NUMBER,
    GROUP_NUMBER,
    I_BUS,
    NEEDED,
    bus,
    identifier,
    long_name,
    node,
    of_bus,
    owners,
    regulating_share,
    section,
    status,
)

BUS = section(
    "bus",
    "BUS",
    "Bus",
    [
        integer("ibus", "Bus number", label="I", **BUS_NUMBER),
        text("name", "Name", "", width=12, forbidden_first="-"),
        real("baskv", "Base voltage; 0 is unknown", 0.0, unit="kV"),
        integer("ide", "1 load, 2 generator, 3 swing, 4 isolated", 1, choices=(1, 2, 3, 4)),
        real("pl", "Load", 0.0, unit="MW", until=23),
        real("ql", "Reactive load", 0.0, unit="Mvar", until=23),
        real("gl", "Shunt conductance at 1 pu", 0.0, unit="MW", until=30),
        real("bl", "Shunt susceptance at 1 pu; positive is capacitive", 0.0, unit="Mvar", until=30),
        integer("area", "Area", 1, **GROUP_NUMBER),
        integer("zone", "Zone", 1, **GROUP_NUMBER),
        integer("owner", "Owner", 1, **GROUP_NUMBER),
        real("vm", "Voltage magnitude", 1.0, unit="pu"),
        real("va", "Voltage angle", 0.0, unit="deg"),
        During("name baskv zone", until=23),
        During("owner", until=30),
        real("nvhi", "Highest normal voltage", 1.1, unit="pu", since=33),
        real("nvlo", "Lowest normal voltage", 0.9, unit="pu", since=33),
        real("evhi", "Highest emergency voltage", 1.1, unit="pu", since=33),
        real("evlo", "Lowest emergency voltage", 0.9, unit="pu", since=33),
    ],
    key=("ibus",),
)

LOAD = section(
    "load",
    "LOAD",
    "Load",
    [
        I_BUS,
        identifier("loadid", label="ID"),
        status(label="STATUS"),
        of_bus("area"),
        of_bus("zone"),
        real("pl", "Constant power", 0.0, unit="MW"),
        real("ql", "Constant reactive power", 0.0, unit="Mvar"),
        real("ip", "Constant current, at 1 pu", 0.0, unit="MW"),
        real("iq", "Constant reactive current, at 1 pu", 0.0, unit="Mvar"),
        real("yp", "Constant admittance, at 1 pu", 0.0, unit="MW"),
        real("yq", "Constant susceptance, at 1 pu; negative is inductive", 0.0, unit="Mvar"),
        of_bus("owner"),
        integer("scale", "1 if it is scalable", 1, choices=(0, 1), since=32),
        integer("intrpt", "1 if it is interruptible", 0, choices=(0, 1), since=33),
        real("dgenp", "Distributed generation", 0.0, unit="MW", since=34),
        real("dgenq", "Reactive distributed generation", 0.0, unit="Mvar", since=34),
        integer("dgenm", "1 if the distributed generation is on", 0, choices=(0, 1), since=34),
        text("loadtype", "Type of load", "", width=12, since=35),
        long_name(since=36),
    ],
    key=("ibus", "loadid"),
)

FIXED_SHUNT = section(
    "fixshunt",
    "FIXED SHUNT",
    "Fixed shunt",
    During(
        since=31,
        items=[
            I_BUS,
            identifier("shntid", label="ID"),
            status(label="STATUS"),
            real("gl", "Conductance at 1 pu", 0.0, unit="MW"),
            real("bl", "Susceptance at 1 pu; positive is capacitive", 0.0, unit="Mvar"),
            long_name(since=36),
        ],
    ),
    key=("ibus", "shntid"),
)

VOLTAGE_DROOP = section(
    "voltagedroop",
    "VOLTAGE DROOP CONTROL",
    "Voltage droop curve",
    During(
        since=36,
        items=[
            text("name", "Name", width=40),
            status("status"),
            bus("regbus", "Regulated bus", 0),
            real("qdb", "Output inside the dead band", 0.0, unit="Mvar"),
            real("qmin", "Output at VHIGH", 0.0, unit="Mvar"),
            real("qmax", "Output at VLOW", 0.0, unit="Mvar"),
            real("vdblow", "Bottom of the dead band", 0.98, unit="pu"),
            real("vdbhigh", "Top of the dead band", 1.02, unit="pu"),
            real("vlow", "Voltage at which the output is QMAX", 0.9, unit="pu"),
            real("vhigh", "Voltage at which the output is QMIN", 1.1, unit="pu"),
        ],
    ),
    key=("name",),
)

GENERATOR = section(
    "generator",
    "GENERATOR",
    "Generator",
    [
        I_BUS,
        identifier("machid", label="ID"),
        real("pg", "Active output", 0.0, unit="MW"),
        real("qg", "Reactive output", 0.0, unit="Mvar"),
        real("qt", "Highest reactive output", 9999.0, unit="Mvar"),
        real("qb", "Lowest reactive output", -9999.0, unit="Mvar"),
        real("vs", "Voltage set point", 1.0, unit="pu"),
        bus("ireg", "Regulated bus; 0 is its own", 0),
        node("nreg", "the regulated bus", since=35),
        real("mbase", "Machine base", unit="MVA", otherwise="the system base"),
        real("zr", "Source resistance, on MBASE", 0.0, unit="pu"),
        real("zx", "Source reactance, on MBASE", 1.0, unit="pu"),
        real("rt", "Step-up resistance, on MBASE", 0.0, unit="pu"),
        real("xt", "Step-up reactance, on MBASE", 0.0, unit="pu"),
        real("gtap", "Step-up ratio", 1.0, unit="pu"),
        status(),
        regulating_share(),
        real("pt", "Highest active output", 9999.0, unit="MW"),
        real("pb", "Lowest active output", -9999.0, unit="MW"),
        integer(
            "baslod", "Redispatch: 0 free, 1 down only, 2 fixed, 3 up only", 0, choices=(0, 1, 2, 3), since=35
        ),
        owners(),
        integer(
            "wmod",
            "0 conventional, 1 limits as given, 2 limits from WPF, 3 output from WPF, 4 output QG",
            0,
            choices=(0, 1, 2, 3, 4),
            since=31,
        ),
        real("wpf", "Power factor for WMOD 2 and 3", 1.0, since=31),
        During("nreg", revisions=(34,)),
        text("droopname", "Its voltage droop curve", "", width=40, since=36),
        long_name(since=36),
    ],
    key=("ibus", "machid"),
)

SWITCHED_SHUNT = section(
    "swshunt",
    "SWITCHED SHUNT",
    "Switched shunt",
    [
        I_BUS,
        identifier("shntid", label="ID", since=35),
        integer(
            "modsw",
            "0 locked; voltage 1 in steps, 2 smoothly; Mvar of 3 a plant, 4 a VSC, 5 a shunt, 6 a FACTS",
            1,
            choices=(0, 1, 2, 3, 4, 5, 6),
        ),
        integer(
            "adjm", "Blocks switch 0 in their order, 1 to the nearest total", 0, choices=(0, 1), since=32
        ),
        status(since=32),
        real("vswhi", "Top of the band", 1.0, unit="pu"),
        real("vswlo", "Bottom of the band", 1.0, unit="pu"),
        bus("swreg", "Regulated bus; 0 is its own", 0, aliases=("swrem",)),
        node("nreg", "the regulated bus", since=35),
        During(Part("shunt_share", [], prefix=","), revisions=(29,)),
        During(regulating_share(), since=29),
        During(Part("shunt_blocks", [], prefix=","), revisions=(29,)),
        text("rmidnt", "The device that it follows", "", width=12, since=29),
        real("binit", "Present susceptance at 1 pu", 0.0, unit="Mvar"),
        long_name(since=36),
        [
            [
                integer(f"s{k}", f"1 if block {k} is in service", 1, choices=(0, 1), since=35),
                integer(f"n{k}", f"Steps in block {k}", 0, limits=(0, 9)),
                real(f"b{k}", f"Size of each step in block {k}", 0.0, unit="Mvar"),
            ]
            for k in range(1, 9)
        ],
        During("nreg", revisions=(34,)),
    ],
    key=("ibus", "shntid"),
)

INDUCTION_MACHINE = section(
    "indmach",
    "INDUCTION MACHINE",
    "Induction machine",
    During(
        since=33,
        items=[
            I_BUS,
            identifier("imid", label="ID"),
            status(),
            integer("sc", "Standard: 1 NEMA, 2 IEC", 1, label="SCODE", aliases=("scode",), choices=(1, 2)),
            integer(
                "dc",
                "Design class; 0 uses the circuit data",
                2,
                label="DCODE",
                aliases=("dcode",),
                choices=(0, 1, 2, 3, 4, 5),
            ),
            of_bus("area"),
            of_bus("zone"),
            of_bus("owner"),
            long_name(since=36),
            integer(
                "tc", "Torque law: 1 power, 2 WECC", 1, label="TCODE", aliases=("tcode",), choices=(1, 2)
            ),
            integer(
                "bc",
                "MBASE is 1 shaft power, 2 apparent input",
                1,
                label="BCODE",
                aliases=("bcode",),
                choices=(1, 2),
            ),
            real("mbase", "Machine base", unit="MW or MVA", otherwise="the system base"),
            real("ratekv", "Rated voltage; 0 is the bus's base", 0.0, unit="kV"),
            integer("pcode", "PSET is 1 shaft power, 2 electrical input", 1, choices=(1, 2)),
            real("pset", "Scheduled power; negative generates", unit="MW", **NEEDED),
            real("hconst", "Inertia constant", 1.0, unit="s", label="H"),
            [
                real(f"{c}const", f"Constant {c.upper()} of the torque law", 1.0, label=c.upper())
                for c in "abde"
            ],
            real("ra", "Armature resistance", 0.0, unit="pu"),
            real("xa", "Armature leakage reactance", 0.0, unit="pu"),
            real("xm", "Unsaturated magnetising reactance", 2.5, unit="pu"),
            real("r1", "Resistance of the first cage", 999.0, unit="pu"),
            real("x1", "Reactance of the first cage", 999.0, unit="pu"),
            real("r2", "Resistance of the second cage", 999.0, unit="pu"),
            real("x2", "Reactance of the second cage", 999.0, unit="pu"),
            real("x3", "Reactance common to both cages", 0.0, unit="pu"),
            real("e1", "First voltage of the saturation curve", 1.0, unit="pu"),
            real("se1", "Saturation factor at E1", 0.0),
            real("e2", "Second voltage of the saturation curve", 1.2, unit="pu"),
            real("se2", "Saturation factor at E2", 0.0),
            real("ia1", "Stator current at which the leakage starts to saturate", 0.0, unit="pu"),
            real("ia2", "Stator current at which it is saturated", 0.0, unit="pu"),
            real("xamult", "Factor on the saturated leakage reactance", 1.0),
        ],
    ),
    key=("ibus", "imid"),
)

INJECTIONS = [BUS, LOAD, FIXED_SHUNT, VOLTAGE_DROOP, GENERATOR, SWITCHED_SHUNT, INDUCTION_MACHINE]
