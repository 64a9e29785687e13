"""``pfkit convert`` shows the weightiest losses first, and folds the light ones."""

import json

import pytest

import pfkit


@pytest.fixture
def case(tmp_path):
    net = pfkit.Network()
    net.buses.append(number=[1, 2], kind=["swing", "load"], base_kv=230, owner=7)
    net.generators.append(bus=1)
    net.loads.append(bus=2, p_mw=10, current_p_mw=5)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.1, length=12, to_b_pu=0.01)
    net.buses.append(number=3, base_kv=230)
    pfkit.write(net, tmp_path / "case.epc")
    return tmp_path / "case.epc"


def test_what_changes_the_solution_comes_first(run, case):
    _, out, err = run("convert", case, case.with_suffix(".m"))
    order = [
        "May change the solution",
        "no path joins bus 3",
        "constant-current part",
        "Left out, and not used",
    ]
    assert sorted(order, key=err.index) == order
    assert "length" in err
    assert "field length" not in err
    assert "losses" not in out
    assert "can change a power flow" in out


def test_all_and_json_give_every_loss(run, case):
    losses = pfkit.write(pfkit.read(case), case.with_suffix(".m"))
    assert (losses[0].record, losses[0].field) == ("buses", "kind")
    err = run("convert", case, case.with_suffix(".m"), "--all")[2]
    assert [loss for loss in losses if loss.message not in err] == []
    result = json.loads(run("convert", case, case.with_suffix(".m"), "--json")[1])
    assert result["losses"] == len(losses)
    assert [d["message"] for d in result["diagnostics"][-len(losses) :]] == [loss.message for loss in losses]


def test_quiet_leaves_only_the_refusal(run, case):
    status, _, err = run("convert", case, case.with_suffix(".m"), "--strict", "--quiet")
    assert (status, err.count("\n"), "lossy" in err) == (1, 1, True)
