"""Equipment that is out of service may name a bus that the case lacks."""

import io
import math

import pytest

import pfkit
from tests.formats.epc import cases as epc
from tests.formats.psse.raw.cases import raw33

# 50 MW at unity power factor behind j0.1 pu from 1 pu: sin(2 angle) = 2 P X, and V = cos(angle).
FAR_VM_PU = math.cos(math.asin(0.1) / 2)


def raw(**extra):
    sections = {"load": "2,'1',1,1,1,50", "generator": "1", "branch": "1,2,'1',0,0.1"}
    for name, record in extra.items():
        sections[name] = f"{record}\n{sections.get(name, '')}".strip()
    return raw33(bus="1,'A',230,3\n2,'B',230", **sections)


def pslf(**extra):
    groups = {"branch": [epc.branch(1, 2)], "generator": [epc.generator(1)], "load": ['2 ! ! "1" "" : 1 50']}
    for name, records in extra.items():
        groups[name] = [*records, *groups.get(name, [])]
    return epc.text(bus='1 "A" 230 : 0 1.0\n2 "B" 230 : 1 1.0', **groups)


def matpower(gen="", branch="", more=""):
    return f"""function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [{gen}
1 0 0 99 -99 1 100 1 99 0];
mpc.branch = [{branch}
1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
{more}
""".encode()


DC_BUSES = ['1 "R" 500 : 1', '2 "I" 500 : 1']
CASES = {
    "raw line": lambda on: raw(branch=f"2,9,'1',0,0.1,0,,,,,,,,{on}"),
    "raw line by name": lambda on: raw(branch=f"2,'GONE        230','1',0,0.1,0,,,,,,,,{on}"),
    "raw load": lambda on: raw(load=f"9,'1',{on},,,10"),
    "raw generator": lambda on: raw(generator=f"9,'1',10,,,,,,,,,,,,{on}"),
    "raw shunt": lambda on: raw(shunt=f"9,'1',{on},0,10"),
    "raw switched shunt": lambda on: raw(switched=f"9,1,0,{on}"),
    "raw motor": lambda on: raw(motor=f"9,'1',{on},,,,,,,,,,,1"),
    "raw transformer": lambda on: raw(transformer=f"2,9,0,'1',2,,,,,,,{on}\n0,0.1\n230\n115"),
    "raw tertiary": lambda on: raw(transformer=f"1,2,9,'1',,,,,,,,{on}\n0,0.1,,0,0.1,,0,0.1\n1\n1\n1"),
    "raw dc line": lambda on: raw(dc=f"'DC',{on},5,100,250\n1,2,20,5,0,6,230\n9,2,25,17,0,6,115"),
    "raw vsc line": lambda on: raw(vsc=f"'V',{on},1\n1,1,1,150,1.02\n9,2,1,20,1.01"),
    "raw facts": lambda on: raw(facts=f"'F',2,9,{on}"),
    "epc line": lambda on: pslf(branch=[epc.branch(2, 9, st=on)]),
    "epc load by name": lambda on: pslf(load=[f'! "GONE" 230 "1" "" : {on} 10']),
    "epc generator": lambda on: pslf(generator=[epc.generator(9, st=on)]),
    "epc svd": lambda on: pslf(svd=[epc.svd(9, st=on)]),
    "epc transformer": lambda on: pslf(transformer=[epc.transformer(9, 2, st=on)]),
    "epc tertiary": lambda on: pslf(transformer=[epc.transformer(1, 2, tert=9, st=on)]),
    "epc converter": lambda on: pslf(dc_bus=DC_BUSES, dc_converter=[epc.converter(9, 1, ty=1, st=on)]),
    "epc dc line": lambda on: pslf(dc_bus=DC_BUSES, dc_line=[f'1 ! ! 9 ! ! "1" "" : {on} 1 1 5']),
    "matpower line": lambda on: matpower(branch=f"2 9 0 0.1 0 0 0 0 0 0 {on} -360 360"),
    "matpower transformer": lambda on: matpower(branch=f"9 2 0 0.1 0 0 0 0 1.05 0 {on} -360 360"),
    "matpower generator": lambda on: matpower(
        gen=f"9 0 0 99 -99 1 100 {on} 99 0", more="mpc.gencost = [2 0 0 2 7 0; 2 0 0 2 8 0];"
    ),
    "matpower dc line": lambda on: matpower(more=f"mpc.dcline = [2 9 {on} 10 9 0 0 1 1 0 99 -9 9 -9 9 0 0];"),
}


@pytest.mark.parametrize("name", CASES)
def test_open_equipment_at_a_missing_bus_is_left_out_with_a_warning(name):
    format = name.split()[0]
    document = pfkit.parse(CASES[name](0), format=format)
    net = pfkit.lower(document)
    (warning,) = (found for found in net.diagnostics if found.severity == "warning")
    assert (warning.code, "left out" in warning.message, warning.line > 3) == ("unmatched", True, True)
    solved = pfkit.solve(net).network
    assert solved.buses["vm_pu"][1] == pytest.approx(FAR_VM_PU)

    written = io.BytesIO()
    pfkit.write(solved, written, format=format)
    pfkit.update(document, solved)
    for again in (pfkit.read(written.getvalue(), format=format), pfkit.lower(document)):
        assert again.buses["vm_pu"][1] == pytest.approx(FAR_VM_PU, abs=1e-5)
        assert again.generators["p_mw"].tolist() == pytest.approx([50])


@pytest.mark.parametrize("name", CASES)
def test_equipment_in_service_needs_its_bus(name):
    with pytest.raises(pfkit.PfkitError) as caught:
        pfkit.read(CASES[name](1), format=name.split()[0])
    assert {found.code for found in caught.value.diagnostics if found.severity == "error"} == {"unknown-bus"}


def test_what_describes_the_equipment_is_left_out_with_it():
    costs = pfkit.read(CASES["matpower generator"](0), format="matpower").costs
    assert costs["bus"].tolist() == [1, 1]  # A row for each of its two coefficients.
    net = pfkit.read(CASES["raw dc line"](0), format="raw")
    assert [len(table) for table in (net.dc_systems, net.dc_buses, net.dc_lines, net.converters)] == [0] * 4


def three_winding(buses, status, ratios="1\n1\n1", cw=1, **extra):
    record = f"{buses},'2',{cw},,,,,,,{status}\n0,0.1,,0,0.1,,0,0.1\n{ratios}"
    return raw(transformer=record, **extra)


@pytest.mark.parametrize("units", [{}, {"cw": 2, "ratios": "230\n230\n230"}])
@pytest.mark.parametrize(("buses", "status"), [("1,9,2", 2), ("1,2,9", 3), ("9,1,2", 4)])
def test_an_open_winding_may_name_a_missing_bus(buses, status, units):
    net = pfkit.read(three_winding(buses, status, **units), format="raw")
    assert [found.code for found in net.diagnostics if found.severity == "warning"] == ["unmatched"]
    # The closed windings are a second j0.1 pu beside the line.
    assert pfkit.solve(net).buses["vm_pu"][1] == pytest.approx(math.cos(math.asin(0.05) / 2))


@pytest.mark.parametrize(
    "content", [three_winding("1,2,9", 2), three_winding("1,2,9", 3, load="9,'1',1,,,5")]
)
def test_an_open_winding_excuses_no_other_connection(content):
    with pytest.raises(pfkit.PfkitError, match="there is no bus 9"):
        pfkit.read(content, format="raw")
