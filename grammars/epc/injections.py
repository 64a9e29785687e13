"""Buses and the equipment at one bus."""

from pfkit.declare import integer, real, text

from .shared import (
    AREA_ZONE,
    CIRCUIT,
    DATES,
    GROUP_NUMBER,
    LONG_ID,
    OWNER,
    PLANNING,
    PROJECT,
    bus,
    group,
    identifier,
    later,
    on_next_line,
    owners,
    status,
    unless_powerio,
    unused,
    values,
)

AT_BUS = [*bus(), identifier(), LONG_ID]
_NUMBER, _NAME, _BASE_KV = bus()
REGULATED = bus("reg_", "Regulated bus")

BUS = group(
    "bus",
    "Bus",
    [
        integer("bus", "Bus number", limits=(1, 9_999_999)),
        text("name", "Name", "", width=12),
        real("bkv", "Base voltage", 0.0, unit="kV"),
        LONG_ID,
        integer("key5", "Not described; PowerWorld writes 0", 0, or_text=True),
        values(
            integer(
                "ty",
                "0 swing, 1 load, 2 generator, -2 generator without Mvar limits, -4 isolated",
                1,
                choices=(0, 1, 2, -2, -4),
            ),
            real("vs", "Scheduled voltage, for all that regulates this bus", 1.0, unit="pu"),
            real("vt", "Voltage magnitude", 1.0, unit="pu"),
            real("an", "Voltage angle", 0.0, unit="deg"),
            integer("ar", "Area", 1, **GROUP_NUMBER),
            integer("z", "Zone", 1, **GROUP_NUMBER),
            real("vma", "Highest normal voltage; 0 or -1 is none", 0.0, unit="pu"),
            real("vmi", "Lowest normal voltage; 0 or -1 is none", 0.0, unit="pu"),
            *DATES,
            PROJECT,
            integer("level", "Level, for information", 0),
            OWNER,
            integer("stisol", "Isolation status; it has no effect", 0),
            real("latitude", "Latitude", 0.0, unit="deg"),
            real("longitude", "Longitude", 0.0, unit="deg"),
            integer("islnum", "Island, for information", 0),
            later("sdmon", "Monitoring flag"),
            later("vmax1", "Highest emergency voltage; 0 or -1 is none", unit="pu"),
            later("vmin1", "Lowest emergency voltage; 0 or -1 is none", unit="pu"),
            later("dvmax", "Largest change of voltage", unit="pu"),
            integer("subst", "Substation number; 0 or -1 is none", 0, or_text=True),
            text("subst_name", "Substation name", ""),
            integer("ba", "Balancing area", 0, or_text=True),
        ),
    ],
    "ty  vsched   volt     angle   ar zone  vmax   vmin   date_in date_out pid L own st",
    key=("bus",),
)

GENERATOR = group(
    "generator",
    "Generator",
    [
        _NUMBER,
        _NAME,
        unless_powerio(_BASE_KV),
        identifier(),
        LONG_ID,
        values(
            status(),
            unless_powerio(
                REGULATED,
                [*unused(2, 3), real("vset_kv", "Set point; 0 is that of the bus", 0.0, unit="kV")],
            ),
            real("prf", "Its weight in regulating active power", 1.0),
            real("qrf", "Its weight in regulating the voltage", 1.0),
            *AREA_ZONE,
            real("pgen", "Active output", unit="MW"),
            real("pmax", "Highest active output", 9999.0, unit="MW"),
            real("pmin", "Lowest active output", 0.0, unit="MW"),
            real("qgen", "Reactive output", 0.0, unit="Mvar"),
            real("qmax", "Highest reactive output", 9999.0, unit="Mvar"),
            real("qmin", "Lowest reactive output", -9999.0, unit="Mvar"),
            real("mbase", "Machine base; 0 is the system base", 0.0, unit="MVA"),
            real("rcomp", "Compensating resistance; not in the power flow", 0.0, unit="pu"),
            real("xcomp", "Compensating reactance; not in the power flow", 0.0, unit="pu"),
            real("zgenr", "Source resistance", 0.0, unit="pu"),
            real("zgenx", "Source reactance", 1.0, unit="pu"),
            *bus("h_", "High side of the step-up transformer"),
            *bus("t_", "Terminal bus"),
            *PLANNING,
            on_next_line(real("rtr", "Resistance of the step-up transformer", 0.0, unit="pu")),
            real("xtr", "Reactance of the step-up transformer", 0.0, unit="pu"),
            real("gtap", "Ratio of the step-up transformer; 0 is 1", 1.0, unit="pu"),
            *owners(8),
            integer("gov_flag", "1 if a governor controls it", 0),
            integer("agc_flag", "1 if it is under AGC", 0),
            integer("dispatch_flag", "1 if it can be dispatched", 0),
            integer("baseload_flag", "0 free, 1 cannot rise, 2 cannot move", 0, choices=(0, 1, 2)),
            real("air_temp", "Ambient temperature", 15.0, unit="degC"),
            integer("turbine_type", "Code of the prime mover", 0),
            integer("qtab", "1 takes the reactive limits from its Q table", 0, choices=(0, 1)),
            real("pmax2", "Second highest active output", 0.0, unit="MW"),
        ),
    ],
    "id   long_id_    st ---no--     reg_name  prf  qrf  ar zone   pgen   pmax   pmin   qgen   qmax   qmin",
    key=("bus", "id"),
)


def _curve_point(k):
    power = real(f"p{k}", f"Active output at point {k}", 0.0, unit="MW")
    return [
        on_next_line(power) if k and k % 4 == 0 else power,
        real(f"qmx{k}", f"Highest reactive output at point {k}", 0.0, unit="Mvar"),
        real(f"qmn{k}", f"Lowest reactive output at point {k}", 0.0, unit="Mvar"),
    ]


QTABLE = group(
    "qtable",
    "Reactive capability curve; unused points are zeros",
    [*bus(), identifier(meaning="The generator"), values(*(_curve_point(k) for k in range(20)))],
    "id     p[0]   qmx[0]  qmn[0]  ....",
)

LOAD = group(
    "load",
    "Load",
    [
        *AT_BUS,
        values(
            status(),
            real("p", "Constant power", unit="MW"),
            real("q", "Constant reactive power", 0.0, unit="Mvar"),
            real("ip", "Constant current, at 1 pu", 0.0, unit="MW"),
            real("iq", "Constant reactive current, at 1 pu", 0.0, unit="Mvar"),
            real("g", "Constant admittance, drawn at 1 pu", 0.0, unit="MW"),
            real("b", "Constant admittance, drawn at 1 pu", 0.0, unit="Mvar"),
            *AREA_ZONE,
            *PLANNING,
            OWNER,
            *unused(*range(15, 34)),
        ),
    ],
    "id   long_id_     st  mw  mvar  mw_i  mvar_i  mw_z  mvar_z ar zone  date_in date_out pid N own",
    key=("bus", "id"),
)

SHUNT = group(
    "shunt",
    "Fixed shunt at a bus, or at one end of a branch",
    [
        *bus("f_"),
        identifier(meaning="Identifier; on a branch, it starts with f or t for the from or to end"),
        *bus("t_", "Far bus of its branch"),
        CIRCUIT,
        integer("sec", "Section of its branch", 1),
        LONG_ID,
        values(
            status(),
            *AREA_ZONE,
            real("g", "Conductance, on the system base", unit="pu"),
            real("b", "Susceptance, on the system base; positive is capacitive", unit="pu"),
            *PLANNING,
            *owners(4),
            *REGULATED,
        ),
    ],
    "id    ck  se  long_id_     st ar zone    pu_mw  pu_mvar  date_in date_out pid N",
    key=("f_bus", "id", "t_bus", "ck", "sec"),
)


def _stage(k):
    steps = integer(f"n{k}", f"Number of steps in stage {k}", 0)
    return [
        on_next_line(steps) if k == 1 else steps,
        real(f"b{k}", f"Susceptance of each step in stage {k}", 0.0, unit="pu"),
    ]


SVD = group(
    "svd",
    "Controlled shunt",
    [
        *AT_BUS,
        values(
            status(),
            integer("ty", "0 locked, 1 in steps, 2 continuous", 0, choices=(0, 1, 2)),
            *REGULATED,
            *AREA_ZONE,
            real("g", "Conductance, on the system base", unit="pu"),
            real("b", "Present susceptance, on the system base", unit="pu"),
            real("bmin", "Least susceptance of the continuous element", 0.0, unit="pu"),
            real("bmax", "Greatest susceptance of the continuous element", 0.0, unit="pu"),
            real("vband", "Dead band on each side of the scheduled voltage", 0.0, unit="pu"),
            real("befmin", "Least total susceptance", 0.0, unit="pu"),
            real("befmax", "Greatest total susceptance", 0.0, unit="pu"),
            *PLANNING,
            *owners(4),
            *(_stage(k) for k in range(1, 11)),
        ),
    ],
    "id   long_id_    st ty --no---     reg_name  ar zone  g  b  min_c  max_c  vband   bmin   bmax",
    key=("bus", "id"),
)

MOTOR = group(
    "motor",
    "Induction motor",
    [
        *AT_BUS,
        values(
            status(),
            *AREA_ZONE,
            OWNER,
            integer("flag", "Not described", 0),
            text("type", "Type of motor", "", width=8),
            real("mbase", "Machine base", 0.0, unit="MVA"),
            real("p", "Active power drawn", unit="MW"),
            real("q", "Reactive power drawn", 0.0, unit="Mvar"),
            real("pf", "Power factor", 0.0),
            real("ls", "Synchronous reactance", 0.0, unit="pu"),
            real("tp0", "Transient open-circuit time constant", 0.0, unit="s"),
            real("lp", "Transient reactance", 0.0, unit="pu"),
            real("tpp0", "Subtransient open-circuit time constant", 0.0, unit="s"),
            real("lpp", "Subtransient reactance", 0.0, unit="pu"),
            real("ra", "Stator resistance", 0.0, unit="pu"),
            real("h", "Inertia constant", 0.0, unit="s"),
            real("rt", "Resistance of its transformer", 0.0, unit="pu"),
            real("lt", "Reactance of its transformer", 0.0, unit="pu"),
            real("bcap", "Susceptance of its capacitor", 0.0, unit="pu"),
            on_next_line(real("zppr", "Subtransient impedance, real part", 0.0, unit="pu")),
            real("zppx", "Subtransient impedance, imaginary part", 0.0, unit="pu"),
            *(
                real(name, "A constant of the driven load", 0.0)
                for name in ("alt0", "alt1", "blt1", "alt2", "blt2")
            ),
            *PLANNING,
        ),
    ],
    omit_empty=True,
    key=("bus", "id"),
)

INJECTIONS = [*BUS, *GENERATOR, *QTABLE, *LOAD, *SHUNT, *SVD, *MOTOR]
