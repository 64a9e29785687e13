"""Each control from the text of each format that has it, against closed forms for lossless networks."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import pfkit
from tests.formats.cdf import cards as cdf
from tests.formats.epc import cases as epc
from tests.formats.ipf import decks as ipf
from tests.formats.psse.raw.cases import read33
from tests.solver.cases import codes, receiving_voltage

X_PU = 0.1
LOAD_PU = 0.5 + 0.3j


def raw(solver="", *, kinds=(3, 1), version=35, **sections):
    """Buses of these types, in areas 1, 2 and so on, with a swing generator at bus 1."""
    order = ["bus", "load", "shunt", "droop", "generator", "ratings", "branch", "switch", "transformer"]
    order += ["area", "dc", "vsc", "correction", "mtdc", "msline", "zone", "transfer", "owner", "facts"]
    order = [name for name in (*order, "switched") if version > 35 or name not in ("droop", "ratings")]
    sections["bus"] = "\n".join(f"{k},'B{k}',230.0,{kind},{k}" for k, kind in enumerate(kinds, 1))
    sections["generator"] = f"1\n{sections.get('generator', '')}".strip()
    body = "".join(f"{sections[name]}\n0\n" if name in sections else "0\n" for name in order)
    options = f"SOLVER, FNSL, {solver}\n" * bool(solver) + "0 / END OF SYSTEM-WIDE DATA\n"
    return pfkit.read(f"0,100.0,{version}\nTITLE\n\n{options}{body}Q\n".encode(), format="raw")


def winding(cod, cont, ranges, table=0, rest="0,0,0"):
    """``ranges`` is RMA, RMI, VMA and VMI."""
    return f"1.0,0,0,{'0,' * 12}{cod},{cont},0,{ranges},33,{table},{rest}"


def raw_transformer(*fields, **more):
    return f"1,2,0,'T'\n0,{X_PU},100\n{winding(*fields, **more)}\n1.0"


RAW_LOAD, RAW_LINE = "2,'1',1,,,50,30", f"1,2,'1',0,{X_PU}"
CDF_LOAD = cdf.bus(2, pd=50.0, qd=30.0)
CDF_PLANT = cdf.bus(2, type=2, desired=1.0, pd=100.0, most=999.0, least=-999.0)


def epc_pair(parameters, kind=1, load="50 30", **groups):
    buses = f'1 "A" 230 : 0 1.0 1.0 0 1 1\n2 "B" 230 : {kind} 1.0 1.0 0 2 2'
    units = [epc.generator(1), *groups.pop("generator", [])]
    return epc.read(parameters, buses, load=f'2 ! ! "1" "" : 1 {load}', generator=units, **groups)


def load_voltage(ratio=1.0, x_pu=X_PU):
    return receiving_voltage(LOAD_PU.real, LOAD_PU.imag, x_pu, 1 / ratio)


def first_ratio(measure):
    """The first of the ratios from 1 down to 0.9, in 16 steps, that brings a measurement up to 1 pu."""
    return next(ratio for ratio in np.linspace(1, 0.9, 17) if measure(ratio) >= 1)


VOLTAGE_TAPS = {
    "raw": lambda: raw("ACTAPS=1", load=RAW_LOAD, transformer=raw_transformer(1, 2, "1.1,0.9,1.02,1.0")),
    "epc": lambda: epc_pair(
        "tap 1", transformer=epc.transformer(1, 2, type=2, reg=2, vtmax=1.02, vtmin=1.0, step=0.00625)
    ),
    "cdf": lambda: cdf.read(
        [CDF_LOAD],
        [cdf.branch(1, 2, type=2, control=2, ratio=1.0, low=0.9, high=1.1, step=0.00625, least=1, most=1.02)],
    ),
}


@pytest.mark.parametrize("case", VOLTAGE_TAPS)
def test_a_stepped_voltage_tap(case):
    solution = pfkit.solve(VOLTAGE_TAPS[case]())
    assert solution.buses["vm_pu"][1] == approx(load_voltage(first_ratio(load_voltage)))
    assert solution.events["control"].tolist()[-1] == "voltage_taps"


@pytest.mark.parametrize(("solver", "cod"), [("ACTAPS=0", 1), ("ACTAPS=1", -1), ("", 1)])
def test_a_raw_tap_stays_unless_both_the_solver_record_and_its_code_free_it(solver, cod):
    net = raw(solver, load=RAW_LOAD, transformer=raw_transformer(cod, 2, "1.1,0.9,1.02,1.0"))
    assert pfkit.solve(net).buses["vm_pu"][1] == approx(load_voltage())


def test_raw_load_drop_compensation():
    def compensated(ratio):
        v = load_voltage(ratio)
        return abs(v - (0.01 + 0.05j) * np.conj(LOAD_PU / v))

    tap = raw_transformer(1, 2, "1.1,0.9,1.02,1.0", rest="0.01,0.05,0")
    solution = pfkit.solve(raw("ACTAPS=1", load=RAW_LOAD, transformer=tap))
    assert solution.transformers["w1_ratio_pu"][0] == approx(first_ratio(compensated))


def test_a_raw_correction_table_follows_the_tap():
    def voltage(ratio):
        return load_voltage(ratio, X_PU * np.interp(ratio, [0.9, 1.1], [1.5, 0.5]))

    tap, table = raw_transformer(1, 2, "1.1,0.9,1.02,1.0", table=1), "1,0.9,1.5,0,1.1,0.5,0,0,0,0"
    solution = pfkit.solve(raw("ACTAPS=1", load=RAW_LOAD, transformer=tap, correction=table))
    assert solution.buses["vm_pu"][1] == approx(voltage(first_ratio(voltage)))


def test_a_raw_tap_on_a_third_winding():
    """Its ratio multiplies the voltage that the load sees through the first and third legs."""
    windings = f"1.0\n1.0\n{winding(1, -3, '1.1,0.9,1.02,1.0')}"
    transformer = f"1,2,3,'T'\n0,0.2,100,0,0.2,100,0,{X_PU},100\n{windings}"
    net = raw("ACTAPS=1", kinds=(3, 1, 1), load="3,'1',1,,,50,30", transformer=transformer)
    ratio = next(ratio for ratio in np.linspace(1, 1.1, 17) if ratio * load_voltage() >= 1)
    assert pfkit.solve(net).buses["vm_pu"][2] == approx(ratio * load_voltage())


MVAR_TAPS = {
    "raw": lambda: raw(
        "ACTAPS=1", kinds=(3, 2), generator="2", transformer=raw_transformer(2, 0, "1.1,0.9,40,30")
    ),
    "cdf": lambda: cdf.read(
        [cdf.bus(2, type=2, desired=1.0, most=999.0, least=-999.0)],
        [cdf.branch(1, 2, type=3, ratio=1.0, low=0.9, high=1.1, step=0.00625, least=30.0, most=40.0)],
    ),
}


@pytest.mark.parametrize("case", MVAR_TAPS)
def test_a_stepped_mvar_tap(case):
    flows = [100 * (1 / ratio - 1) / ratio / X_PU for ratio in np.linspace(1, 0.9, 17)]
    solution = pfkit.solve(MVAR_TAPS[case]())
    assert solution.transformers["q_from_mvar"][0] == approx(next(q for q in flows if q >= 30))


def raw_shifter(cod, connection_deg=0):
    shifter = raw_transformer(cod, 0, "30,-30,80,70", rest=f"0,0,{connection_deg}")
    parts = {"load": "2,'1',1,,,100", "generator": "2", "branch": RAW_LINE, "transformer": shifter}
    return raw("PHSHFT=1", kinds=(3, 2), **parts)


SHIFTERS = {
    "raw": lambda: raw_shifter(3),
    "epc": lambda: epc_pair(
        "phas 1",
        kind=2,
        load="100 0",
        generator=[epc.generator(2)],
        branch=epc.branch(1, 2, ck="2"),
        transformer=epc.transformer(1, 2, type=4, tmax=30, tmin=-30, vtmax=80, vtmin=70),
    ),
    "cdf": lambda: cdf.read(
        [CDF_PLANT],
        [
            cdf.branch(1, 2, circuit=2),
            cdf.branch(1, 2, type=4, ratio=1.0, low=-30.0, high=30.0, least=70.0, most=80.0),
        ],
    ),
    "ipf": lambda: ipf.read(
        ipf.SWING,
        ipf.bus("BE", "TOWN", zone="N1", pload=100, vmax=1),
        ipf.bus("BE", "MID", zone="N1", vmax=1),
        ipf.branch("L", "DAM", "MID", x=0.05),
        ipf.branch("L", "MID", "TOWN", x=0.05),
        ipf.branch("TP", "DAM", "TOWN", x=X_PU),
        ipf.branch("RM", "DAM", "TOWN", high=30, low=-30, flow_max=80, flow_min=70),
    ),
}


@pytest.mark.parametrize("case", SHIFTERS)
def test_a_phase_shifter_takes_70_of_100_mw_from_the_line_beside_it(case):
    across = 2 * np.arcsin(0.3 * 0.05) if case == "ipf" else np.arcsin(0.3 * X_PU)
    shifter = pfkit.solve(SHIFTERS[case]()).transformers.row(0)
    assert shifter["p_from_mw"] == approx(70, abs=1e-4)
    assert shifter["w1_angle_deg"] == approx(np.degrees(across - np.arcsin(0.7 * X_PU)), abs=1e-5)


def test_a_raw_asymmetric_phase_shifter():
    """Its ratio is 1 + a exp(j 60 deg), for some real a."""

    def flow_pu(a):
        return (np.exp(1j * np.arcsin(0.3 * X_PU)) / (1 + a * np.exp(1j * np.pi / 3))).imag / X_PU

    ratio = 1 + brentq(lambda a: flow_pu(a) - 0.7, -0.3, 0.3) * np.exp(1j * np.pi / 3)
    shifter = pfkit.solve(raw_shifter(5, 60)).transformers.row(0)
    assert (shifter["w1_ratio_pu"], shifter["w1_angle_deg"]) == approx(
        (abs(ratio), np.angle(ratio, deg=True)), abs=1e-5
    )


def shunted_voltage(b_pu):
    """The source and the capacitor make a Thevenin equivalent."""
    gain = 1 / (1 - X_PU * b_pu)
    return receiving_voltage(LOAD_PU.real, LOAD_PU.imag, X_PU * gain, gain)


def raw_bank(modsw, band, blocks="1,5,12.0", adjm=0, follows="0,0,100,' '"):
    return f"2,'1',{modsw},{adjm},1,{band},{follows},0.0,{blocks}"


@pytest.mark.parametrize(
    ("solver", "bank", "b_mvar"),
    [
        ("", raw_bank(0, "1.02,1.0"), 0),
        ("", raw_bank(1, "1.02,1.0"), 36),
        ("SWSHNT=0", raw_bank(1, "1.02,1.0"), 0),
        ("SWSHNT=2", raw_bank(1, "1.02,1.0"), 0),
        ("", raw_bank(1, "1.05,1.0", "1,1,20.0,1,1,35.0"), 55),
        ("", raw_bank(1, "1.05,1.0", "1,1,20.0,1,1,35.0", adjm=1), 35),
        ("SWSHNT=2", raw_bank(2, "1.0,1.0"), 100 * brentq(lambda b: shunted_voltage(b) - 1, 0, 1)),
    ],
)
def test_raw_shunts_that_hold_a_voltage(solver, bank, b_mvar):
    assert shunted_voltage(0.24) < 1 < shunted_voltage(0.35)
    solution = pfkit.solve(raw(solver, load=RAW_LOAD, branch=RAW_LINE, switched=bank))
    assert solution.buses["vm_pu"][1] == approx(shunted_voltage(b_mvar / 100))


FOLLOWED = {
    3: ("2,0,100,' '", {"kinds": (3, 2), "generator": "2,'1',0,0,50,-50"}),
    4: (
        "2,0,100,'V'",
        {"vsc": "'V',1,0.0\n1,1,2,200,1.0\n2,2,1,0,1.0,0,0,0,0,0,1,50,-50"},
    ),
    5: ("2,0,100,'S'", {"switched": "2,'S',2,0,1,1.0,1.0,0,0,100,' ',0.0,1,1,-50.0,1,1,50.0"}),
    6: ("2,0,100,'F'", {"facts": "'F',2,0,1,0,0,1.0,50"}),
}


@pytest.mark.parametrize("modsw", FOLLOWED)
def test_raw_shunts_that_keep_a_source_in_the_middle_of_its_range(modsw):
    """Bus 2 needs 31.25 Mvar at 1 pu. Two steps of 12 leave the source within 10 Mvar of zero."""
    follows, parts = FOLLOWED[modsw]
    banks = f"{raw_bank(modsw, '0.6,0.4', follows=follows)}\n{parts.get('switched', '')}".strip()
    solution = pfkit.solve(raw(load=RAW_LOAD, branch=RAW_LINE, **parts | {"switched": banks}))
    assert (solution.buses["vm_pu"][1], solution.switched_shunts["b_mvar"][0]) == approx((1, 24))


@pytest.mark.parametrize(("parameters", "b_pu"), [("svd 1", 0.24), ("svd 0", 0)])
def test_a_stepped_svd(parameters, b_pu):
    assert shunted_voltage(0.12) < 0.99 < shunted_voltage(0.24)
    net = epc_pair(parameters, branch=epc.branch(1, 2), svd=epc.svd(2, ty=1, vband=0.01, n1=5, b1=0.12))
    assert pfkit.solve(net).buses["vm_pu"][1] == approx(shunted_voltage(b_pu))


@pytest.mark.parametrize(
    ("wmod", "factor", "q_mvar"), [(1, 0.8, 10), (2, 0.8, 15), (3, -0.8, -15), (4, 0.8, 5)]
)
def test_raw_wind_modes(wmod, factor, q_mvar):
    unit = f"2,'1',20,5,10,-10,1.0,0,100,0,1,0,0,1,1,100,99,0,1,1,0,1,0,1,0,1,{wmod},{factor}"
    net = read33(bus="1,'A',230,3\n2,'B',230,2", load=RAW_LOAD, generator=f"1\n{unit}", branch=RAW_LINE)
    assert pfkit.solve(net).buses["vm_pu"][1] == approx(receiving_voltage(0.3, 0.3 - q_mvar / 100, X_PU))


def test_raw_voltage_droop():
    unit = "2,'1',0,0,99,-99,1.0,0,0,100,0,1,0,0,1,1,100,99,0,0,1,1,0,1,0,1,0,1,1,1.0,'D'"
    droop = "'D',1,2,0,-40,40,0.99,1.01,0.95,1.05"
    net = raw(kinds=(3, 2), version=36, load=RAW_LOAD, branch=RAW_LINE, generator=unit, droop=droop)
    v = brentq(lambda v: receiving_voltage(0.5, 0.3 - 10 * (0.99 - v), X_PU) - v, 0.95, 0.99)
    assert pfkit.solve(net).buses["vm_pu"][1] == approx(v)


@pytest.mark.parametrize(("least", "vm_pu"), [(0.95, load_voltage()), (0.98, 0.98)])
def test_a_cdf_bus_of_type_1_holds_its_mvar_within_its_band(least, vm_pu):
    net = cdf.read([cdf.bus(2, type=1, pd=50.0, qd=30.0, most=1.05, least=least)])
    assert pfkit.solve(net).buses["vm_pu"][1] == approx(vm_pu)


@pytest.mark.parametrize(("second_percent", "part"), [(75, 0.25), (25, 0.5)])
def test_raw_plants_share_a_remote_bus(second_percent, part):
    units = "\n".join(
        f"{bus},'1',0,0,99,-99,1.0,2,0,100,0,1,0,0,1,1,{percent}"
        for bus, percent in ((3, 25), (4, second_percent))
    )
    lines = f"{RAW_LINE}\n2,3,'1',0,0.1\n2,4,'1',0,0.2"
    solution = pfkit.solve(raw(kinds=(3, 1, 2, 2), load=RAW_LOAD, generator=units, branch=lines))
    q_mvar = solution.generators["q_mvar"][1:]
    assert (solution.buses["vm_pu"][1], q_mvar[0] / q_mvar.sum()) == approx((1, part))


def test_epc_plants_share_a_remote_bus():
    buses = '1 "A" 230 : 0 1.0\n2 "B" 230 : 1 1.01\n3 "C" 230 : 2 1.0\n4 "D" 230 : 2 1.0'
    units = [epc.generator(1), epc.generator(3, reg=2, qrf=1), epc.generator(4, reg=2, qrf=3)]
    lines = [epc.branch(1, 2), epc.branch(2, 3), epc.branch(2, 4)]
    solution = pfkit.solve(epc.read(bus=buses, generator=units, branch=lines))
    q_mvar = solution.generators["q_mvar"]
    assert (solution.buses["vm_pu"][1], q_mvar[2] / q_mvar[1]) == approx((1.01, 3))


def raw_areas(met):
    parts = {"load": "2,'1',1,,,100", "generator": "2", "area": "1,1,-40\n2,2,40,0.1"}
    return raw("AREAIN=1", kinds=(3, 2), branch=f"1,2,'1',0.02,0.1,0,' ',{'0,' * 16}1,{met}", **parts)


AREAS = {
    "raw, metered at bus 1": (lambda: raw_areas(1), "from"),
    "raw, metered at bus 2": (lambda: raw_areas(2), "to"),
    "epc": (
        lambda: epc_pair(
            "area 1",
            kind=2,
            load="100 0",
            generator=[epc.generator(2)],
            branch=epc.branch(1, 2, r=0.02, al=1),
            area='1 "A" 1 -40 0.1 0 0\n2 "B" 2 40 0.1 0 0',
        ),
        "to",
    ),
}


@pytest.mark.parametrize("case", AREAS)
def test_an_area_exports_its_schedule_at_the_metered_end(case):
    """The area that does not meter a line pays for its loss."""
    read, end = AREAS[case]

    def entering_mw(angle):
        return 100 * ((1 - np.exp(-1j * angle)) / (0.02 + 0.1j)).real

    lead = brentq(lambda a: (entering_mw(a) if end == "to" else -entering_mw(-a)) - 40, 0, 1)
    assert pfkit.solve(read()).generators["p_mw"][1] == approx(100 + entering_mw(lead), abs=1e-4)


def test_a_raw_load_in_three_parts_with_generation():
    net = raw(load="2,'1',1,,,0,50,0,20,0,-30,1,1,0,0,10,1", branch=RAW_LINE)
    v = brentq(lambda v: v * (1 - v) / X_PU - (0.5 - 0.1 + 0.2 * v + 0.3 * v**2), 0.7, 1)
    assert pfkit.solve(net).buses["vm_pu"][1] == approx(v)


def test_a_raw_load_falls_below_pqbrak():
    v = brentq(lambda v: (1 - v) / X_PU - 3 / 0.7 * np.sqrt(1 - (1 - v / 0.7) ** 2), 0.3, 0.7)
    solution = pfkit.solve(raw(load="2,'1',1,,,0,300", branch=RAW_LINE))
    assert (solution.buses["vm_pu"][1], codes(solution)) == (approx(v), {"low-voltage"})
