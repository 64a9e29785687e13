"""After a write and a read, each study gives the same result, or a loss that it depends on was reported.

Every equivalent is exact at the solved state, so the power flow has one excuse only: that the number of a
split bus stands for another of its sections.
"""

import warnings
from collections import Counter
from functools import cache

import numpy as np
import pytest

import pfkit
from pfkit.network.schema import gic, sequence
from tests.formats.equipped_networks import (
    by_name,
    equipped_network,
    fault_currents,
    induced_voltages,
    voltages,
)

SEEDS = range(6)
TARGETS = [
    *(("raw", revision) for revision in range(30, 37)),
    *((format, None) for format in ("rawx", "epc", "matpower", "pcflo", "cdf", "ipf")),
]
# Relative errors. Cards hold few digits, and a zero-impedance line may get a small reactance.
ALLOWED = {"cdf": 1e-3, "ipf": 2e-3}
ALLOWED_ELSEWHERE = 1e-5


def columns_of(study):
    return [f"{table}.{column.name}" for table, columns in study.TABLES.items() for column in columns]


# The losses that may explain a difference, as "table.column", or as "table." for whole rows.
EXPLANATIONS = {
    voltages: ["nodes.bus"],
    fault_currents: [*columns_of(sequence), "nodes.bus", "mutuals.", "induction_machines.", "facts."],
    induced_voltages: [*columns_of(gic), "nodes.bus", "substations.", "buses.kind", "facts."],
}


@cache
def network(seed):
    return equipped_network(seed)


@cache
def expected(study, seed):
    return study(network(seed))


def outcome(study, seed, again, losses, allowed):
    """How a study of the written case compares: "same", "explained" or "differs"."""
    wanted = expected(study, seed)
    try:
        if np.abs(study(again) - wanted).max() <= allowed * np.abs(wanted).max():
            return "same"
    except pfkit.PfkitError:
        pass  # The study's data is gone, which needs an explanation too.
    named = {f"{loss.record}.{loss.field or ''}" for loss in losses if loss.severity == "warning"}
    explained = named.intersection(EXPLANATIONS[study])
    return "explained" if explained else "differs"


@pytest.mark.parametrize(("format", "revision"), TARGETS)
def test_each_study_is_the_same_or_a_loss_explains_it(tmp_path, format, revision):
    counts = Counter()
    for seed in SEEDS:
        path = tmp_path / f"case{seed}"
        losses = pfkit.write(network(seed), path, format=format, revision=revision)
        again = pfkit.read(path, *(loss.path for loss in losses if loss.code == "companion"))
        assert [str(d) for d in again.diagnostics if d.code in ("unmatched", "duplicate")] == []
        for study in EXPLANATIONS:
            found = outcome(study, seed, again, losses, ALLOWED.get(format, ALLOWED_ELSEWHERE))
            assert found != "differs", f"{study.__name__} of seed {seed}"
            counts[study.__name__, found] += 1
    print(f"compared {counts.total()} results: {dict(counts)}")
    assert counts["voltages", "same"] >= len(SEEDS) - 1
    if format.startswith("raw"):  # These have files for the studies, so excuses must be the exception.
        assert counts["fault_currents", "same"] >= len(SEEDS) / 2
        assert counts["induced_voltages", "same"] >= len(SEEDS) / 2


def solved_by_pandapower(net):
    pandapower = pytest.importorskip("pandapower")
    exported = pfkit.to_pandapower(net)
    pandapower.runpp(exported, numba=False, calculate_voltage_angles=True)
    buses = exported.res_bus.loc[net.buses["number"]]
    return buses.vm_pu.to_numpy() * np.exp(1j * np.radians(buses.va_degree.to_numpy()))


def solved_by_pypower(net):
    api = pytest.importorskip("pypower.api")
    result, converged = api.runpf(pfkit.to_ppc(net), api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-7))
    assert converged
    kind, vm_pu, va_deg = result["bus"][: len(net.buses), [1, 7, 8]].T
    return np.where(kind == 4, 0, vm_pu * np.exp(1j * np.radians(va_deg)))


@pytest.mark.parametrize("solved_by", [solved_by_pandapower, solved_by_pypower])
def test_other_libraries_find_the_same_voltages(solved_by):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [by_name(network(seed), solved_by(network(seed))) for seed in SEEDS]
    errors = np.abs(np.array(found) - [expected(voltages, seed) for seed in SEEDS])
    print(f"compared {errors.size} voltages")
    assert errors.shape == (len(SEEDS), 7)
    assert errors.max() < ALLOWED_ELSEWHERE


def plant_and_load():
    """A plant at bus 3 that feeds bus 2 through a transformer. Lines join bus 2 to buses 1 and 4."""
    net = pfkit.Network()
    net.buses.append(number=[1, 2, 3, 4], base_kv=220.0, kind=["swing", "load", "generator", "load"])
    net.generators.append(bus=[1, 3], v_set_pu=[1.02, 1.03], p_mw=20.0)
    net.lines.append(from_bus=[1, 2], to_bus=[2, 4], x_pu=0.08)
    net.transformers.append(from_bus=3, to_bus=2, x_pu=0.1)
    net.loads.append(bus=4, p_mw=70.0, q_mvar=30.0)
    return net


def with_tied_plant(net):
    net.buses.append(number=5, base_kv=220.0, kind="generator")
    net.lines.append(from_bus=3, to_bus=5, x_pu=0.0)
    net.generators.append(bus=5, v_set_pu=1.0)
    return net


def read_back(net, format, folder):
    pfkit.write(net, folder / "case", format=format)
    return pfkit.read(folder / "case")


def test_a_plant_without_limits_still_holds_a_remote_bus_in_ipf(tmp_path):
    net = plant_and_load()
    net.generators.set(1, regulated_bus=4, v_set_pu=0.99)
    assert pfkit.solve(read_back(net, "ipf", tmp_path)).buses["vm_pu"][3] == pytest.approx(0.99)


@pytest.mark.parametrize("format", ["matpower", "pcflo", "ipf"])
def test_tied_plants_get_one_set_point_when_the_tie_gets_a_reactance(format, tmp_path):
    solution = pfkit.solve(read_back(with_tied_plant(plant_and_load()), format, tmp_path))
    assert solution.buses["vm_pu"][[2, 4]] == pytest.approx(1.03)
    assert np.abs(solution.generators["q_mvar"]).max() < 100


@pytest.mark.parametrize(
    "change",
    [
        with_tied_plant,
        lambda net: net.generators.set(0, q_control="fixed"),
        lambda net: net.transformers.append(from_bus=1, to_bus=4, x_pu=0.2, w1_angle_deg=350),
        lambda net: net.lines.append(from_bus=1, to_bus=4, x_pu=0, r_pu=0.5),
        lambda net: net.transformers.append(from_bus=1, to_bus=4, x_pu=0, r_pu=0.5),
    ],
    ids=["tied plants", "fixed swing unit", "whole turn", "resistive line", "resistive transformer"],
)
def test_pandapower_solves_unusual_data_as_pfkit_does(change):
    net = plant_and_load()
    change(net)
    buses = pfkit.solve(net).buses
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = solved_by_pandapower(net)
    assert found == pytest.approx(buses["vm_pu"] * np.exp(1j * np.radians(buses["va_deg"])), abs=1e-5)


@pytest.mark.parametrize("unmetered", [1, 2, 3])
@pytest.mark.parametrize("format", ["cdf", "ipf", "pcflo"])
def test_the_losses_of_a_split_transformer_stay_in_their_area(format, unmetered, tmp_path):
    net = plant_and_load()
    net.buses["area"] = [1, 2, 2, 1]
    net.areas.append(number=[1, 2], name=["A", "B"], slack_bus=[1, 3], export_mw=[-50, 50], tolerance_mw=0.01)
    pairs = {"r_pu": 0.06, "r23_pu": 0.06, "r31_pu": 0.06, "x_pu": 0.1, "x23_pu": 0.15, "x31_pu": 0.2}
    net.transformers.append(from_bus=3, to_bus=4, tertiary_bus=1, unmetered_winding=unmetered, **pairs)
    before, after = (
        pfkit.solve(case, controls=["area_interchange"]).generators["p_mw"]
        for case in (net, read_back(net, format, tmp_path))
    )
    assert after == pytest.approx(before, abs=0.03)


def test_a_switch_that_becomes_a_line_keeps_its_zero_sequence_reactance(tmp_path):
    net = pfkit.Network()
    net.buses.append(number=[1, 2, 3], base_kv=220.0, kind=["swing", "load", "load"])
    machine = {"x1_pu": 0.1, "x2_pu": 0.1, "x0_pu": 0.1, "r1_pu": 0, "r2_pu": 0, "r0_pu": 0}
    net.generators.append(bus=1, connection="grounded_wye", **machine)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.1, r0_pu=0, x0_pu=0.3)
    net.switches.append(from_bus=2, to_bus=3, x_pu=0.2)
    pfkit.write(net, tmp_path / "case.raw", revision=33)
    again = pfkit.read(tmp_path / "case.raw", tmp_path / "case.seq")
    current_pu = pfkit.short_circuit(again, kind="slg", prefault="flat").buses["current_pu"][2]
    assert current_pu == pytest.approx(3 / (0.4 + 0.4 + 0.6))
