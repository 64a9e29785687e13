import sys
import warnings

import networkx
import numpy as np
import pandapower
import pytest
from pypower.api import case9, case30pwl, case300

import pfkit
from pfkit import ConversionWarning, from_ppc, to_networkx, to_pandapower, to_ppc
from tests.formats.matpower.cases import CORPUS, STOCK, pypower_voltages, read, voltages


def pandapower_voltages(net):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConversionWarning)
        theirs = to_pandapower(net)
    pandapower.runpp(theirs, numba=False, tolerance_mva=1e-9)
    buses = theirs.res_bus.loc[net.buses["number"]]
    return (buses.vm_pu * np.exp(1j * np.radians(buses.va_degree))).to_numpy()


def awkward():
    """What a plain MATPOWER case does not have."""
    net = read()
    for number, base_kv in ((3, 400.0), (4, 20.0), (5, 20.0), (6, 10.0)):
        net.buses.append(number=number, base_kv=base_kv)
        net.loads.append(bus=number, p_mw=4, q_mvar=1, admittance_p_mw=1)
    ratios = {"w1_ratio_pu": 1.03, "w2_ratio_pu": 0.98, "w1_angle_deg": 7}
    net.transformers.append(from_bus=2, to_bus=3, r_pu=0.01, x_pu=0.1, charging_pu=0.02, **ratios)
    pairs = {"x_pu": 0.1, "x23_pu": 0.2, "x31_pu": 0.08}
    net.transformers.append(from_bus=3, to_bus=4, tertiary_bus=6, from_b_pu=-0.01, **pairs, **ratios)
    net.lines.append(from_bus=4, to_bus=5, charging_pu=0.03)
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.05, in_service=False)
    net.generators.append(bus=1, id="2", p_mw=5, v_set_pu=1.02)
    net.generators.append(bus=5, p_mw=2, q_mvar=1)
    return net


@pytest.mark.parametrize("name", ["case118", "case1354pegase", "case300", "case14"])
def test_pandapower_solves_to_the_same_voltages(name):
    net = pfkit.read(STOCK / f"{name}.m")
    assert np.abs(pandapower_voltages(net) - voltages(net)).max() < 1e-6


def test_pandapower_enforces_limits_if_the_case_does():
    net = pfkit.read(STOCK / "case118.m")
    free, net.settings.controls = voltages(net), frozenset({"q_limits"})
    assert np.abs(voltages(net) - free).max() > 1e-3
    assert np.abs(pandapower_voltages(net) - voltages(net)).max() < 1e-6


def test_pandapower_gets_equivalents():
    assert np.abs(pandapower_voltages(awkward()) - voltages(awkward())).max() < 1e-6


@pytest.mark.parametrize("tied_kv", [19.0, 21.0])
def test_a_tie_between_two_base_voltages_changes_no_ratio(tied_kv):
    net = awkward()
    net.buses.set(net.buses.find(5), base_kv=tied_kv)
    net.buses.append(number=7, base_kv=10.0)
    net.transformers.append(from_bus=5, to_bus=7, x_pu=0.1)
    assert np.abs(pandapower_voltages(net) - voltages(net)).max() < 1e-6


def test_pypower_gets_equivalents_and_the_losses_are_told():
    with pytest.warns(ConversionWarning) as caught:
        ppc = to_ppc(awkward())
    assert pypower_voltages(ppc)[:6] == pytest.approx(voltages(awkward()), abs=1e-5)
    assert "tertiary_bus" in [d.field for d in caught[0].message.diagnostics]
    assert caught[0].filename == __file__


def test_an_unknown_base_voltage_is_not_invented_in_silence():
    with pytest.warns(ConversionWarning, match="base voltage is unknown"):
        to_pandapower(pfkit.read(STOCK / "case14.m"))


def test_from_ppc_solves_as_pypower_does():
    assert voltages(from_ppc(case300())) == pytest.approx(pypower_voltages(case300()), abs=1e-7)


@pytest.mark.parametrize("case", [case9, case30pwl, case300])
def test_a_ppc_comes_back_unchanged(case):
    ppc = case()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        net = from_ppc(ppc)
        again = to_ppc(net)
    net.buses["vm_pu"][:] = 0
    for name in ("bus", "gen", "branch", "gencost"):
        assert np.array_equal(again[name], ppc[name]), name


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bus": np.ones((9, 4))}, "at least 10 columns"),
        ({"gen": [[1, 2], [3]]}, "real numbers"),
        ({"version": "1"}, "not a version 2 case"),
        ({"baseMVA": 0}, "above 0 MVA"),
        ({"bus": case9()["bus"][:8]}, "ppc:8:1.*there is no bus 9"),
    ],
)
def test_a_bad_ppc_is_refused(change, message):
    with pytest.raises(pfkit.PfkitError, match=message):
        from_ppc(case9() | change)


def test_graph():
    net = pfkit.read(CORPUS / "matpower" / "five_bus.m")
    graph = to_networkx(net)
    ends = [(1, 2), (1, 3), (2, 3), (2, 5), (3, 4), (3, 5), (4, 5)]
    assert sorted(tuple(sorted(edge)) for edge in graph.edges()) == ends
    assert graph.nodes[2]["name"] == "King's Mill"
    assert graph.edges[3, 4, ("transformers", 0)]["x_pu"] == 0.08
    assert to_networkx(net, out_of_service=True).number_of_edges(1, 3) == 2
    assert not to_networkx(net, dc=False).has_edge(3, 5)


def test_a_star_point_is_a_node_and_an_open_leg_no_edge():
    net = awkward()
    assert set(to_networkx(net)["point", 0]) == {3, 4, 6}
    net.transformers["w3_in_service"][1] = False
    assert list(networkx.isolates(to_networkx(net))) == [6]


def test_a_dc_system_joins_its_converters():
    net = read()
    net.lines["in_service"] = False
    net.dc_systems.append(name="LINK")
    for bus in (1, 2):
        net.converters.append(system="LINK", bus=bus)
    assert list(to_networkx(net).edges) == [(1, 2, ("dc_systems", 0))]


@pytest.mark.parametrize(("bridge", "package"), [(to_pandapower, "pandapower"), (to_networkx, "networkx")])
def test_a_missing_extra_says_what_to_install(monkeypatch, bridge, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"pip install.*{package}"):
        bridge(read())
