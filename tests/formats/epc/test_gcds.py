"""GCDs, between two buses and as sections of a branch."""

import io

import numpy as np
import pytest
from pytest import approx

import pfkit
from tests.formats.epc.cases import branch, generator, read, rewritten, text, voltages, warnings


@pytest.mark.parametrize(
    ("vjset", "vtol", "vm_pu"), [(1.03, 0.001, 1.03), (0.02, 0.001, 0.99), (0, -1, None)]
)
def test_a_gcd_holds_its_flow_and_its_voltages(vjset, vtol, vm_pu):
    net = read(
        bus='1 "A" 230 : 0 1.0\n2 "B" 230 : 1\n3 "C" 230 : 1',
        branch=[branch(1, 2), branch(3, 1)],
        generator=generator(1),
        gcd=f'2 ! ! 3 ! ! "1" 1 "" : 1 0 50 0.1 1.01 {vjset} {vtol}',
    )
    v1, v2, v3 = voltages(pfkit.solve(net).buses)
    sent = v3 * np.conj((v3 - v1) / 0.1j)
    assert (abs(v2), sent.real) == approx((1.01, 0.5))
    assert abs(v3) == approx(vm_pu) if vm_pu else sent.imag == approx(0, abs=1e-7)


def gcd(first, second, sec=1, b=0):
    """It takes 50 MW and 10 Mvar to its terminal end, and holds 1.01 pu at the other."""
    return f'{first} ! ! {second} ! ! "1" {sec} "" : 1 0 50 0.1 1.01 10 -1 1 0 999 999 0 0 0.05 {b}'


def corridor(inner_buses=0, **groups):
    buses = ['1 "A" 230 : 0 1.0', '2 "B" 230 : 1', '3 "C" 230 : 1', '4 "D" 230 : 1'][: 2 + inner_buses]
    groups["branch"] = [branch(1, 2, ck="2", x=0.2), *groups["branch"]]
    return read(bus=buses, generator=generator(1), load='2 ! ! "1" "" : 1 120 30', **groups)


# Each chain, and the same with buses written out between its sections.
CHAINS = {
    "first": (
        {"gcd": gcd(1, 2, 1), "branch": [branch(1, 2, sec=2)]},
        {"gcd": gcd(1, 3), "branch": [branch(3, 2)], "inner_buses": 1},
    ),
    "last": (
        {"gcd": gcd(1, 2, 2, b=0.3), "branch": [branch(1, 2, b=0.1)]},
        {"gcd": gcd(3, 2, b=0.3), "branch": [branch(1, 3, b=0.1)], "inner_buses": 1},
    ),
    "middle": (
        {"gcd": gcd(1, 2, 2), "branch": [branch(1, 2, r=0.01), branch(1, 2, sec=3, x=0.07)]},
        {"gcd": gcd(3, 4), "branch": [branch(1, 3, r=0.01), branch(4, 2, x=0.07)], "inner_buses": 2},
    ),
    "against the branch": (
        {"gcd": gcd(1, 2, 2, b=0.3), "branch": [branch(2, 1), branch(2, 1, sec=3, x=0.07)]},
        {"gcd": gcd(3, 4, b=0.3), "branch": [branch(4, 2), branch(1, 3, x=0.07)], "inner_buses": 2},
    ),
}


@pytest.mark.parametrize("start", ["flat", "stored"])
@pytest.mark.parametrize("place", CHAINS)
def test_a_section_solves_as_with_buses_at_its_ends(place, start):
    chain, spelt_out = (pfkit.solve(corridor(**groups), start=start) for groups in CHAINS[place])
    assert voltages(chain.buses) == approx(voltages(spelt_out.buses)[:2])
    assert chain.facts["p_to_mw"] == approx([-50])
    assert chain.facts["shunt_mvar"] == approx(spelt_out.facts["shunt_mvar"], abs=1e-4)


def test_a_last_section_delivers_its_schedule_to_the_bus():
    v1, v2 = voltages(pfkit.solve(corridor(**CHAINS["last"][0])).buses)
    assert v2 * np.conj((v1 - v2) / 0.2j) == approx((1.2 + 0.3j) - (0.5 + 0.1j))


@pytest.mark.parametrize("target", ["epc", "raw", "ipf", "matpower"])
def test_a_section_survives_conversion(target):
    solution, file = pfkit.solve(corridor(**CHAINS["middle"][0])), io.BytesIO()
    pfkit.write(solution.network, file, format=target)
    twin = pfkit.read(file.getvalue())
    assert voltages(pfkit.solve(twin).buses)[:2] == approx(voltages(solution.buses), abs=3e-4)
    assert twin.facts["section"].tolist() == {"epc": [2], "raw": [0]}.get(target, [])


@pytest.mark.parametrize("place", ["first", "middle"])
def test_without_control_it_keeps_its_series_voltage(place):
    solution, file = pfkit.solve(corridor(**CHAINS[place][0])), io.BytesIO()
    pfkit.write(solution.network, file, format="epc")
    document = pfkit.parse(file.getvalue())
    document["parameter"].set(document["parameter"]["name"].tolist().index("gcd"), value=0)
    net = pfkit.lower(document)
    assert voltages(pfkit.solve(net).buses) == approx(voltages(solution.buses), abs=1e-5)
    net.loads["p_mw"] *= 1.5
    loaded = pfkit.solve(net).facts
    assert loaded["series_v_pu"] == approx(solution.facts["series_v_pu"], abs=1e-5)
    assert loaded["p_to_mw"][0] < -70


def test_one_with_the_section_of_a_branch_is_in_parallel():
    net = corridor(gcd=gcd(1, 2), branch=[branch(1, 2)])
    assert (net.facts["section"][0], warnings(net.diagnostics)) == (0, [("guessed", "sec")])
    assert warnings(rewritten(net)[0].diagnostics) == []


def test_an_update_stores_the_solved_powers_of_a_gcd():
    stale = "0 0 0 0 1 0 1 1  20 5 1.0 1.0 0 0 3 0 70"
    document = pfkit.parse(
        text(
            bus='1 "A" 230 : 0 1.0\n2 "B" 230 : 1\n3 "C" 230 : 1',
            branch=[branch(1, 2), branch(3, 1)],
            generator=generator(1),
            gcd=f"{gcd(2, 3)} {stale}",
        )
    )
    solution = pfkit.solve(pfkit.lower(document))
    assert warnings(pfkit.update(document, solution.network)) == []
    v1, v2, _ = voltages(solution.buses)
    drawn_mva = 100 * v2 * np.conj((v1 - v2) / 0.1j)
    stored = pfkit.read(bytes(document)).facts.row(0)
    assert stored["from_p_mw"] + 1j * stored["from_q_mvar"] == approx(drawn_mva, abs=1e-4)
    assert (stored["to_p_mw"], stored["to_q_mvar"]) == approx((-50, -10), abs=1e-4)
