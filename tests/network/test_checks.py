import math
from pathlib import Path

import pytest

import pfkit

SAMPLE = Path(__file__).parents[2] / "corpus/raw/five_bus.raw"


@pytest.fixture
def net():
    return pfkit.solve(pfkit.read(SAMPLE)).network


def line_of(text):
    return next(k for k, line in enumerate(SAMPLE.read_text().splitlines(), 1) if text in line)


def test_a_solved_case_has_no_faults(net):
    assert pfkit.check(net) == []


def test_imbalance_is_found_at_its_bus(net):
    net.loads["p_mw"][0] += 25
    (found,) = pfkit.check(net)
    assert (found.code, found.line) == ("unbalanced", line_of("MILL"))
    assert "-25.0 MW" in found.message


def test_a_branch_is_a_duplicate_from_either_end(net):
    net.lines.append(from_bus=2, to_bus=1, x_pu=0.1, in_service=False)
    assert [d.code for d in pfkit.check(net)] == ["duplicate"]


def test_inverted_limits_and_a_value_in_the_wrong_unit(net):
    net.generators.set(0, q_min_mvar=500.0, q_max_mvar=100.0, v_set_pu=230.0)
    assert [(d.code, d.field) for d in pfkit.check(net)] == [
        ("inverted-limits", "q_min_mvar"),
        ("implausible", "v_set_pu"),
    ]


def test_a_branch_from_a_bus_to_itself(net):
    net.lines.append(from_bus=2, to_bus=2, x_pu=0.1)
    assert [(d.code, d.field) for d in pfkit.check(net)] == [("implausible", "to_bus")]


def test_an_island_without_a_swing_bus(net):
    net.transformers["in_service"] = False
    assert [d.line for d in pfkit.check(net) if d.code == "island-without-swing"] == [line_of("RIVER HYDRO")]


def test_diff_matches_a_turned_branch_and_renumbered_buses(net):
    net.lines.set(0, from_b_pu=0.1)
    other = net.copy()
    other.lines.set(0, from_bus=2, to_bus=1, from_b_pu=0.0, to_b_pu=0.1, from_loss_share=1.0)
    assert len(pfkit.diff(net, other)) == 0
    for table in other.tables.values():
        for column in table.columns:
            if column.endswith("bus") or (table is other.buses and column == "number"):
                table[column][table[column] > 0] += 100
    assert len(pfkit.diff(net, other)) == 0
    assert set(pfkit.diff(net, other, by="number")["change"]) >= {"added", "removed"}


def test_diff_lists_what_is_added_removed_and_changed(net):
    other = net.copy()
    other.shunts.remove(0)
    other.loads.append(bus=5, p_mw=1.0)
    other.loads["p_mw"][:2] *= [1 + 1e-8, 1.1]
    assert [(r["change"], r["table"], r["equipment"]) for r in pfkit.diff(net, other).rows()] == [
        ("added", "loads", "bus=5 id=1"),
        ("changed", "loads", "bus=3 id=1"),
        ("removed", "shunts", "bus=3 id=1"),
    ]
    assert len(pfkit.diff(net, other, ignore=["shunts", "loads.p_*"])) == 1


def test_diff_by_name_gives_an_added_bus_its_own_number(net):
    other = net.copy()
    other.buses.append(number=40, name="NEW")
    assert pfkit.diff(net, other, by="name")["equipment"].tolist() == ["number=40"]


def test_a_pattern_that_matches_nothing_is_a_mistake(net):
    with pytest.raises(pfkit.PfkitError, match="'loads'"):
        pfkit.diff(net, net, ignore=["laods"])


def test_stale_outputs_that_solving_replaces_get_only_a_note(net):
    net.generators["q_mvar"][:] += 20
    net.generators["p_mw"][0] = 0.0
    assert [(d.code, d.severity) for d in pfkit.check(net)] == [("stale-output", "note")]


def test_a_plant_that_cannot_supply_the_mvar_of_the_stored_state_is_unbalanced(net):
    needed_mvar = float(net.generators["q_mvar"][1])
    net.generators.set(1, q_mvar=needed_mvar - 30, q_max_mvar=needed_mvar - 10, q_min_mvar=needed_mvar - 99)
    assert [d.code for d in pfkit.check(net)] == ["unbalanced"]


@pytest.mark.parametrize(("saved_x_pu", "codes"), [(0.00115, set()), (0.00125, {"unbalanced"})])
def test_the_rounding_of_a_small_impedance_is_no_imbalance(saved_x_pu, codes):
    """The state is that of X = 0.001154, so five decimals leave 3.5 MW of the 1000 unexplained."""
    x_pu, angle = 0.001154, math.asin(10 * 0.001154)
    net = pfkit.Network()
    net.buses.append(number=1, kind="swing")
    net.buses.append(number=2, va_deg=-math.degrees(angle))
    net.generators.append(bus=1, p_mw=1000.0, q_mvar=100 * (1 - math.cos(angle)) / x_pu)
    net.loads.append(bus=2, p_mw=1000.0, q_mvar=-100 * (1 - math.cos(angle)) / x_pu)
    net.lines.append(from_bus=1, to_bus=2, x_pu=saved_x_pu)
    net.buses["vm_pu"][:] = 1.000001
    assert {d.code for d in pfkit.check(net) if d.severity != "note"} == codes
