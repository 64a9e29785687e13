"""The objects of PowerWorld's auxiliary files that make up a power-flow case.

PowerWorld has two names for most fields: a concise one, and an older one in which ``:1`` marks another field
of the same name. Either may stand under either heading. The tree uses the concise name, in lower case.
"""

from typing import Any

from pfkit.declare import Format, NamedTables, Record, Revision, Samples, Style, integer, real, text

from .respellings import RESPELLINGS

OWNERS, BLOCKS, POINTS, RATINGS = 8, 10, 100, "ABCDEFGHIJKL"
FIELD_NAMES: set[str] = set()  # Those of every table. Any other column is not lowered.


def field(make: Any, names: str, meaning: str, default: Any = None, **options: Any) -> Any:
    """A field with its concise name, and then its older ones. None is required, as a row may be an update."""
    concise, *older = names.split()
    name = options.pop("name", concise.lower())
    FIELD_NAMES.add(name)
    older += [f"{alias}:0" for alias in older[:1] if ":" not in alias]
    if options.pop("in_series", False) and ":" not in concise:
        older.append(f"{concise}:0")
    if default is None:
        options["otherwise"] = "not stated"
    return make(name, meaning, default, label=concise, aliases=tuple(older), **options)


def whole(names: str, meaning: str, default: int | None = None, **options: Any) -> Any:
    return field(integer, names, meaning, default, **options)


def number(names: str, meaning: str, default: float | None = None, unit: str = "") -> Any:
    return field(real, names, meaning, default, unit=unit)


def word(names: str, meaning: str, *choices: str) -> Any:
    return field(text, names, meaning, "", choices=choices)


def flag(names: str, meaning: str) -> Any:
    return word(names, meaning, "YES", "NO")


def status(names: str, meaning: str = "Whether it is in service") -> Any:
    return word(names, meaning, "Closed", "Open")


def nth(name: str, index: int) -> str:
    """The name of a field in a series, counted from 0."""
    return f"{name}:{index}" if index else name


BUS_NUMBER = whole("BusNum BusNum", "Its bus")
AREA = whole("AreaNumber AreaNum", "Area", 0)
ZONE = whole("ZoneNumber ZoneNum", "Zone", 0)
OWNER = whole("OwnerNumber OwnerNum", "Owner", 0)
PLACE = [
    number("Latitude Latitude", "Latitude", unit="deg"),
    number("Longitude Longitude", "Longitude", unit="deg"),
]
OWNERSHIP = [
    item
    for k in range(OWNERS)
    for item in (
        whole(f"OwnerNum{k + 1} {nth('OwnerNum', k)}", f"Owner {k + 1}", 0),
        number(f"OwnerPerc{k + 1} {nth('OwnPercent', k)}", f"Share of owner {k + 1}", 100.0, "%"),
    )
]
ENDS = [
    whole("BusNumFrom BusNum", "From bus"),
    whole("BusNumTo BusNum:1", "To bus"),
    word("Circuit LineCircuit", "Tells apart parallel branches; blank means 1"),
]

BUS = [
    whole("Number BusNum", "Bus number"),
    word("Name BusName", "Name"),
    number("NomkV BusNomVolt", "Base voltage", 0.0, "kV"),
    flag("Slack BusSlack", "Whether it is the slack of its island"),
    word("Status BusStatus", "Whether it is energised", "Connected", "Disconnected"),
    word("Type BusCat", "Its type in the last solution; only Slack is used"),
    number("Vpu BusPUVolt", "Voltage", 1.0, "pu"),
    number("kV BusKVVolt", "The same voltage", unit="kV"),
    number("Vangle BusAngle", "Voltage angle", 0.0, "deg"),
    number("VangleRad BusRad", "The same angle", unit="rad"),
    number("NomG BusG:1", "Shunt power drawn at 1 pu", 0.0, "MW"),
    number("NomB BusB:1", "Shunt reactive power supplied at 1 pu", 0.0, "Mvar"),
    [AREA, ZONE, OWNER, whole("SubNumber SubNum", "Substation", 0), PLACE],
    flag("UseSpecificLimits BusVoltLim", "Whether its own voltage limits apply"),
    number("LimitLowA BusVoltLimLow:1", "Lowest normal voltage", 0.9, "pu"),
    number("LimitHighA BusVoltLimHigh:1", "Highest normal voltage", 1.1, "pu"),
    number("LimitLowB BusVoltLimLow:2", "Lowest emergency voltage", 0.9, "pu"),
    number("LimitHighB BusVoltLimHigh:2", "Highest emergency voltage", 1.1, "pu"),
]
LOAD = [
    [BUS_NUMBER, word("ID LoadID", "Tells apart the loads of a bus; blank means 1")],
    status("Status LoadStatus"),
    number("SMW LoadSMW", "Constant power", 0.0, "MW"),
    number("SMvar LoadSMVR", "Constant reactive power", 0.0, "Mvar"),
    number("IMW LoadIMW", "Constant current, at 1 pu", 0.0, "MW"),
    number("IMvar LoadIMVR", "Constant reactive current, at 1 pu", 0.0, "Mvar"),
    number("ZMW LoadZMW", "Constant impedance, at 1 pu", 0.0, "MW"),
    number("ZMvar LoadZMVR", "Constant reactive impedance, at 1 pu; positive is inductive", 0.0, "Mvar"),
    number("MW LoadMW", "The sum of the three parts, at the stored voltage", unit="MW"),
    number("Mvar LoadMVR", "The sum of the three reactive parts", unit="Mvar"),
    status("DistStatus DistStatus", "Whether its distributed generation is in service"),
    number("DistMWInput DistMWInput", "Distributed generation", 0.0, "MW"),
    number("DistMvarInput DistMvarInput", "Reactive distributed generation", 0.0, "Mvar"),
    flag("AGC GenAGCAble", "Whether it may be scaled"),
    flag("Interruptible Interruptible", "Whether it may be shed"),
    [AREA, ZONE, OWNER],
]
GEN = [
    [BUS_NUMBER, word("ID GenID", "Tells apart the generators of a bus; blank means 1")],
    status("Status GenStatus"),
    number("MWSetPoint GenMWSetPoint", "Output when it is in service", 0.0, "MW"),
    number("MvarSetPoint GenMvrSetPoint", "Reactive output when it is in service", 0.0, "Mvar"),
    number("MW GenMW", "Present output", unit="MW"),
    number("Mvar GenMVR", "Present reactive output", unit="Mvar"),
    number("MWMax GenMWMax", "Highest output", unit="MW"),
    number("MWMin GenMWMin", "Lowest output", unit="MW"),
    number("MvarMax GenMVRMax", "Highest reactive output", unit="Mvar"),
    number("MvarMin GenMVRMin", "Lowest reactive output", unit="Mvar"),
    flag("AVR GenAVRAble", "Whether it regulates a voltage"),
    number("VoltSet GenVoltSet", "Voltage set point", 1.0, "pu"),
    whole("RegBusNum GenRegNum", "Regulated bus; 0 means its own", 0),
    number("RegFactor GenRMPCT", "Its share of the Mvar that hold that bus", 100.0, "%"),
    flag("AGC GenAGCAble", "Whether it may be redispatched"),
    number("PartFact GenParFac", "Participation factor"),
    flag("UseCapCurve GenUseCapCurve", "Whether a capability curve gives its reactive limits"),
    word("UseLineDrop GenUseLDCRCC", "Whether it has line-drop compensation", "YES", "NO", "PostCTG"),
    word(
        "WindContMode GenWindControlMode", "How a power factor sets its Mvar", "None", "Constant Power Factor"
    ),
    number("WindContModePF GenWindPowerFactor", "That power factor", 1.0),
    number("MVABase GenMVABase", "Machine base", 0.0, "MVA"),
    number("GenR GenZR", "Source resistance, on the machine base", 0.0, "pu"),
    number("GenX GenZX", "Source reactance, on the machine base", 1.0, "pu"),
    number("StepR GenStepR", "Resistance of an implicit step-up transformer", 0.0, "pu"),
    number("StepX GenStepX", "Its reactance", 0.0, "pu"),
    number("StepTap GenStepTap", "Its ratio", 1.0, "pu"),
    [AREA, ZONE, OWNERSHIP],
]
CAPABILITY = [
    [BUS_NUMBER, word("ID GenID", "Its generator; blank means 1")],
    number("MW GenMW", "Output", unit="MW"),
    number("MvarMin GenMVRMin", "Lowest reactive output there", unit="Mvar"),
    number("MvarMax GenMVRMax", "Highest reactive output there", unit="Mvar"),
]
SHUNT = [
    [BUS_NUMBER, word("ID ShuntID", "Tells apart the shunts of a bus; blank means 1")],
    status("Status SSStatus ShuntStatus"),
    word("ShuntMode SSCMode", "How it is switched", "Bus Shunt", "Fixed", "Discrete", "Continuous", "SVC"),
    flag("AutoControl AutoControl", "Whether it is switched automatically"),
    number("MWNom SSNMW ShuntMW", "Power drawn at 1 pu", 0.0, "MW"),
    number("MvarNom SSNMVR ShuntMVR", "Reactive power supplied at 1 pu", 0.0, "Mvar"),
    number("Mvar SSAMVR", "Reactive power supplied at the stored voltage", unit="Mvar"),
    word("RegulationType SSRegulates", "What it regulates", "Volt", "Gen Mvar"),
    whole("RegBusNum SSRegNum", "Regulated bus; 0 means its own", 0),
    number("RegHigh SSVHigh", "Top of the voltage band", unit="pu"),
    number("RegLow SSVLow", "Bottom of the voltage band", unit="pu"),
    number("RegTarget DesiredVoltage", "Target voltage, which is used where there is no band", 1.0, "pu"),
    number("RegFactor SSVarRegSharing", "Its share of the Mvar that hold that bus", 100.0, "%"),
    [
        [
            whole(f"BlockNumberStep{k + 1} {nth('SSBlockNumSteps', k)}", f"Steps in block {k + 1}", 0),
            number(
                f"BlockMvarPerStep{k + 1} {nth('SSBlockMVarPerStep', k)}", "Size of each step", 0.0, "Mvar"
            ),
        ]
        for k in range(BLOCKS)
    ],
    [AREA, ZONE, OWNERSHIP[0]],
]
BRANCH = [
    ENDS,
    word(
        "BranchDeviceType BranchDeviceType", "Kind of branch", "Line", "Transformer", "Breaker", "Disconnect"
    ),
    flag("IsXF LineXfmr", "Whether it is a transformer"),
    status("Status LineStatus"),
    status("StatusNormal NormLineStatus", "Its normal state"),
    flag("ByPass SeriesCapStatus", "Whether it is bypassed"),
    word("MeteredEnd LineMeter", "The metered end", "From", "To"),
    whole("MeteredBus LineMeter:1", "The bus at the metered end", 0, or_text=True),
    number("R LineR", "Resistance, on the system base", 0.0, "pu"),
    number("X LineX", "Reactance, on the system base", 0.0, "pu"),
    number("B LineC", "Total charging susceptance", 0.0, "pu"),
    number("G LineG", "Total shunt conductance", 0.0, "pu"),
    number("LineShuntMWFrom LineShuntMW", "Shunt power drawn at the from bus, at 1 pu", 0.0, "MW"),
    number("LineShuntMWTo LineShuntMW:1", "The same at the to bus", 0.0, "MW"),
    number("LineShuntMvarFrom LineShuntMVR", "Shunt Mvar supplied at the from bus, at 1 pu", 0.0, "Mvar"),
    number("LineShuntMvarTo LineShuntMVR:1", "The same at the to bus", 0.0, "Mvar"),
    number("LineLength LineLength", "Length", 0.0),
    [
        number(f"LimitMVA{letter} {nth('LineAMVA', k)}", f"Rating {letter}; 0 means none", 0.0, "MVA")
        for k, letter in enumerate(RATINGS)
    ],
    OWNERSHIP,
]
TRANSFORMER = [
    number("Tap LineTap", "Ratio at the from bus, on the system base", 1.0, "pu"),
    number("Phase LinePhase", "Phase shift", 0.0, "deg"),
    number("Gmag XfrmerMagnetizingG", "Magnetising conductance, on the system base", 0.0, "pu"),
    number("Bmag XfrmerMagnetizingB", "Magnetising susceptance, on the system base", 0.0, "pu"),
    number("TapMax XFTapMax", "Highest ratio, or the highest angle of a phase shifter"),
    number("TapMin XFTapMin", "Lowest ratio or angle"),
    number("TapStepSize XFStep", "Step of the ratio or angle", 0.0),
    word("ControlType LineXFType", "What its tap holds", "Fixed", "LTC", "Mvar", "Phase"),
    flag("AutoControl XFAuto", "Whether the tap moves"),
    whole("RegBusNum XFRegBus", "Regulated bus", 0),
    number("RegMax XFRegMax", "Top of the band, in pu, Mvar or MW"),
    number("RegMin XFRegMin", "Bottom of the band"),
    flag("UseLineDrop XFUseLDCRCC", "Whether it has line-drop compensation"),
    number("Rcomp XFRLDCRCC", "Compensation resistance", 0.0, "pu"),
    number("Xcomp XFXLDCRCC", "Compensation reactance", 0.0, "pu"),
    whole("ImpCorrTable XFTableNum", "Its correction table; 0 means none", 0),
    number("XFMVABase XFMVABase", "Its own power base; 0 means the system's", 0.0, "MVA"),
    number(
        "XFNomkVbaseFrom XFNominalKV", "Its own voltage base at the from bus; 0 means the bus's", 0.0, "kV"
    ),
    number("XFNomkVbaseTo XFNominalKV:1", "The same at the to bus", 0.0, "kV"),
    number("TapFixedFrom XFFixedTap", "Fixed tap at the from bus", 1.0, "pu"),
    number("TapFixedTo XFFixedTap:1", "Fixed tap at the to bus", 1.0, "pu"),
    [
        number(f"{concise}xfbase {older}:1", f"{concise} on its own bases")
        for concise, older in (
            *(("R", "LineR"), ("X", "LineX"), ("B", "LineC"), ("G", "LineG")),
            *(("Gmag", "XfrmerMagnetizingG"), ("Bmag", "XfrmerMagnetizingB"), ("Tap", "LineTap")),
            *(("TapMax", "XFTapMax"), ("TapMin", "XFTapMin"), ("TapStepSize", "XFStep")),
        )
    ],
]
LINE_SHUNT = [
    [ENDS, word("ID LineShuntID", "Tells apart the shunts of a branch; blank means 1")],
    whole("BusNumLoc BusNum:2", "The end at which it stands"),
    status("Status LineShuntStatus"),
    number("MWNom LineShuntMW:3", "Power drawn at 1 pu", 0.0, "MW"),
    number("MvarNom LineShuntMVR:3", "Reactive power supplied at 1 pu", 0.0, "Mvar"),
]
CORRECTION = [
    whole("Number XFCorTableNum", "Table number"),
    [
        field(
            real, f"{nth(concise, k)} {nth(older, k)}", meaning, name=f"point{k + 1}_{name}", in_series=True
        )
        for k in range(POINTS)
        for name, concise, older, meaning in (
            ("tap", "Tap", "XFCorTap", f"Ratio or angle of point {k + 1}"),
            ("factor", "Value", "XFCorFactor", "Its factor on the impedance; 0 means no point"),
        )
    ],
]
CONTROL_AREA = [
    [whole("Number AreaNum", "Area number"), word("Name AreaName", "Name")],
    word("AGC BGAGC", "How its export is held", "Off AGC", "Area Slack", "Part. AGC"),
    word("SlackBus BusSlack", "Its slack bus, as a number or as `name (number)`"),
    number("ExportMWSched BGTotSchedMW", "Scheduled export", 0.0, "MW"),
    number("ExportMWUnspecified AreaUnSpecifiedStudyMW", "Export that is in no transaction", unit="MW"),
    flag("AutoControlShunt BGAutoSS", "Whether its shunts may be switched"),
    flag("AutoControlXF BGAutoXF", "Whether its taps may move"),
    number("AGCTolerance ConvergenceTol", "Allowed error of the export", 10.0, "MW"),
]
SUBSTATION = [
    [whole("Number SubNum", "Substation number"), word("Name SubName", "Name"), PLACE],
    number("Rground GICSubGroundOhms", "Resistance of its ground grid; 0 means unknown", 0.0, "ohm"),
]
OPTIONS = [
    number("MVABase SBase", "System base", 100.0, "MVA"),
    flag("ChkTaps ChkTaps", "Whether taps move"),
    flag("ChkShunts ChkShunts", "Whether shunts are switched"),
    flag("ChkPhaseShifters ChkPhaseShifters", "Whether phase shifters move"),
    flag("ChkMWAGC ChkAreaInt", "Whether areas hold their exports"),
    flag("DisableGenMVRCheck DisableGenMVRCheck", "Whether reactive limits are ignored"),
    number("MinVoltSLoad MinVoltSLoad", "The voltage below which a constant power falls", 0.0, "pu"),
    number("MinVoltILoad MinVoltILoad", "The same for a constant current", 0.0, "pu"),
]
OPTION = [word("Option VariableName", "The option's name"), word("Value ValueField", "Its value")]
SUBDATA = [
    text("name", "What it lists", verbatim=True),
    text("text", "Its lines", "", verbatim=True, expected=True, before=">\n"),
]
SCRIPT = [
    text("name", "Its name", "", verbatim=True),
    text("text", "Its commands", "", verbatim=True, expected=True, before="\n{\n"),
]


def table(label: str, meaning: str, fields: list[Any], *aliases: str, key: tuple[str, ...] = ()) -> Record:
    return Record(label.lower(), meaning, fields, label=label, aliases=aliases, key=key)


# The format has no writer, so the fuzzer's only cases are its files of random records. Each gets enough buses
# to have the numbers 1 and 2, and has its equipment there, so that it can be lowered. The branches get
# ordinary values, as one huge admittance would hide an error in the others.
ENDS_1_2 = {"busnumfrom": 1, "busnumto": 2}
BRANCH_SHAPE = (
    ENDS_1_2
    | {"circuit": ..., "branchdevicetype": ..., "isxf": ..., "status": "Closed", "bypass": "NO"}
    | {"r": 0.02, "x": 0.125, "g": 0.01, "b": 0.08, "gmag": 0.004, "bmag": -0.03, "tap": 1.0625, "phase": 7.5}
    | {"lineshuntmwfrom": 1.5, "lineshuntmwto": 2.5, "lineshuntmvarfrom": -8.0, "lineshuntmvarto": 12.0}
    | {"xfmvabase": 60.0, "xfnomkvbasefrom": 220.0, "xfnomkvbaseto": 236.0}
    | {"tapfixedfrom": 1.05, "tapfixedto": 0.975}
)
BUS_SHAPE = {"nomkv": 230.0, "vpu": ..., "kv": ..., "status": "Connected", "nomg": 2.0, "nomb": 15.0}
SAMPLES = {
    "bus": Samples(shapes=(BUS_SHAPE,), least=12, most=12),
    "branch": Samples(shapes=(BRANCH_SHAPE,), least=12, most=12),
    "lineshunt": Samples(shapes=(ENDS_1_2 | {"busnumloc": 2},)),
    "reactivecapability": Samples(shapes=(dict.fromkeys(("mw", "mvarmin", "mvarmax"), ...),)),
    "sim_solution_options": Samples(
        shapes=(dict.fromkeys(("mvabase", "minvoltsload", "minvoltiload"), ...),)
    ),
    **dict.fromkeys(("gen", "load", "shunt"), Samples(shapes=({"busnum": 1}, {"busnum": 2}))),
}

FORMAT = Format(
    records=[
        table("Sim_Solution_Options", "The options of the power flow, as columns", OPTIONS),
        table("Sim_Solution_Options_Value", "One of those options, as a row", OPTION),
        table(
            "Owner", "An owner", [whole("Number OwnerNum", "Owner number"), word("Name OwnerName", "Name")]
        ),
        table("Zone", "A zone", [whole("Number ZoneNum", "Zone number"), word("Name ZoneName", "Name")]),
        table("Area", "An area", CONTROL_AREA),
        table("Substation", "A substation", SUBSTATION),
        table("Bus", "A bus", BUS, key=("number",)),
        table("Gen", "A generator", GEN),
        table("ReactiveCapability", "A point of a generator's capability curve", CAPABILITY),
        table("Load", "A load", LOAD),
        table("Shunt", "A fixed or switched shunt", SHUNT),
        table("XFCorrection", "An impedance correction table", CORRECTION),
        table("Branch", "A row of a Branch or Transformer table", [BRANCH, TRANSFORMER], "Transformer"),
        table("LineShunt", "A shunt at one end of a branch", LINE_SHUNT),
        Record(
            "subdata", "A list that belongs to a row", SUBDATA, prefix="<SUBDATA ", suffix="\n</SUBDATA>\n"
        ),
        Record("script", "Commands, which are never run", SCRIPT, prefix="SCRIPT ", suffix="\n}\n"),
    ],
    revisions=[Revision(1, "powerworld.lark", meaning="Every release of Simulator")],
    style=Style(quotes='"', escape="doubled", placeholder='""', delimiter=" ", empty='""'),
    named_tables=NamedTables(
        table="table",
        names="names",
        row="row",
        wrapped=True,
        repeats=True,
        table_text="{name} ({names})\n{{\n{rows}\n}}",
        name_text="{label}",
        name_delimiter=", ",
        row_prefix="",
        row_suffix="",
        delimiter="\n",
    ),
    expectations={
        **dict.fromkeys(("_DATA", "KIND"), "a table's heading"),
        **dict.fromkeys(("_LIST", "_OPEN"), "the list of fields"),
        **dict.fromkeys(("_LIST_END", "_CLOSE"), "the end of the list of fields"),
        **dict.fromkeys(("SUBDATA_NAME", "SCRIPT_NAME"), "a name"),
        "_SCRIPT": "SCRIPT",
        "NAME": "a field's name",
        "VALUE": "a value",
        "COMMANDS": "a command",
        "_SUBDATA": "<SUBDATA",
        "_NAME_END": ">",
        "SUBDATA_TEXT": "a list",
        "_SUBDATA_END": "</SUBDATA>",
        "_BEGIN": "{",
        "_END": "the } that ends the block",
    },
    samples=SAMPLES,
    skipped_lines=("", "// a comment"),
    respellings=RESPELLINGS,
)
