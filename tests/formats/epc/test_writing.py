"""Writing networks as EPC, and putting solved states back."""

import io
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import pfkit
from tests.formats.epc.cases import (
    CORPUS,
    branch,
    generator,
    read,
    rewritten,
    svd,
    transformer,
    voltages,
    warnings,
)


@pytest.fixture
def every_record():
    net = pfkit.read(CORPUS / "every_record.epc")
    del net.unmodelled["left_in_file"]  # Motor parameters and the like, which have tests of their own.
    return net


def assert_solution_survives(net):
    solution = pfkit.solve(net)
    again, losses = rewritten(solution.network)
    solved = pfkit.solve(again, controls="locked").buses
    assert voltages(solved)[: len(net.buses)] == approx(voltages(solution.buses), abs=1e-7)
    return again, warnings(losses)


def test_every_record_goes_round_without_loss(every_record):
    again, losses = assert_solution_survives(every_record)
    assert losses == []
    again, _ = rewritten(every_record, strict=True)
    filled_in = {"area", "zone", "w1_nominal_kv", "w2_nominal_kv"}
    for name, table in every_record.tables.items():
        for column in set(table.columns) - filled_in:
            expected = (
                approx(table[column], nan_ok=True) if table[column].dtype == float else table[column].tolist()
            )
            assert again.tables[name][column].tolist() == expected, (name, column)
    assert {name: table.rows() for name, table in again.unmodelled.items()} == {
        name: table.rows() for name, table in every_record.unmodelled.items()
    }


@pytest.mark.parametrize(
    ("keyword", "fields_by_line"),
    [
        ("branch", [10, 31]),
        ("transformer", [21, 28, 17, 17]),
        ("generator", [29, 27]),
        ("load", [14]),
        ("svd", [26, 20]),
    ],
)
def test_records_have_the_lines_and_fields_of_real_files(every_record, keyword, fields_by_line):
    file = io.BytesIO()
    pfkit.write(every_record, file, format="epc")
    lines = file.getvalue().decode().partition(f"\n{keyword} data")[2].partition(" : ")[2].splitlines()
    tokens = [shlex.split(line) for line in lines[: len(fields_by_line)]]
    assert [line.pop() for line in tokens[:-1]] == ["/"] * (len(tokens) - 1)
    assert [len(line) for line in tokens] == fields_by_line


def test_twelve_owners_can_be_written(every_record):
    again, _ = rewritten(every_record, revision="owners12")
    assert again.revision == "owners12"
    assert again.ybus().toarray() == approx(every_record.ybus().toarray())


def test_the_powerio_layout_is_not_written(every_record):
    with pytest.raises(pfkit.PfkitError, match="read but not written"):
        rewritten(every_record, revision="powerio")


def three_plants():
    return read(
        bus='1 "A" 230 : 0 1.0\n2 "B" 230 : 2 1.02\n3 "C" 230 : 2 1.01',
        branch=[branch(1, 2), branch(2, 3)],
        generator=[generator(1), generator(2, qmax=5), generator(3)],
        load='2 ! ! "1" "" : 1 50 30',
    )


def test_remote_regulation_is_kept_where_the_schedule_is_free():
    net = three_plants()
    net.generators.remove(1)
    net.generators.set(1, regulated_bus=2, v_set_pu=1.015)
    again, losses = assert_solution_survives(net)
    assert (again.generators["regulated_bus"][1], again.generators["v_set_pu"][1], losses) == (2, 1.015, [])


def test_two_set_points_for_one_bus_keep_the_solution():
    net = three_plants()
    net.generators.set(2, regulated_bus=2, v_set_pu=1.005)
    assert assert_solution_survives(net)[1] == [("approximated", "regulated_bus")]


def test_a_continuous_shunt_with_another_set_point_is_locked():
    net = three_plants()
    net.switched_shunts.append(
        bus=2, mode="continuous", band_min_pu=0.995, band_max_pu=0.995, vernier_max_mvar=80
    )
    assert assert_solution_survives(net)[1] == [("approximated", "mode")]


def test_a_tap_on_the_second_winding_keeps_its_control():
    net = read(transformer=transformer(2, 3, tapp=1.02, tapfs=0.96))
    net.transformers.set(0, w2_control="voltage", w2_regulated_bus=3, w2_ratio_max_pu=1.07)
    again, _ = rewritten(net)
    row = again.transformers.row(0)
    assert (row["from_bus"], row["w1_control"], row["w1_ratio_max_pu"]) == (3, "voltage", 1.07)
    assert again.ybus().toarray() == approx(net.ybus().toarray())


def test_unsafe_text_stays_text(every_record):
    every_record.title = "!\n# kept\nsolution parameters"
    every_record.buses.set(0, name='A" : 9 /\nend and more')
    every_record.generators.set(1, id="LONG")
    every_record.capability_curves["id"] = "LONG"
    again, losses = rewritten(every_record)
    assert again.title == "> !\n> # kept\n> solution parameters"
    assert again.buses["name"][0] == "A' : 9 / end"
    assert again.capability_curves["id"].tolist() == [again.generators["id"][1]] * 2 == ["LO"] * 2
    assert {code for code, _ in warnings(losses)} == {"renamed"}


def test_a_parallel_line_does_not_join_a_chain_of_sections():
    net = read(branch=[branch(1, 2, ck="2"), branch(1, 2), branch(1, 2, sec=2)])
    net.lines.set(0, circuit="1")
    assert rewritten(net)[0].ybus().toarray() == approx(net.ybus().toarray())


def test_what_has_no_place_is_named():
    net = read(generator=generator(1), svd=svd(2))
    net.switched_shunts.set(0, order="nearest", mode="plant")
    assert sorted(warnings(rewritten(net)[1])) == [("approximated", "mode"), ("dropped", "order")]


@settings(derandomize=True, max_examples=12, deadline=None)
@given(st.integers(0, 2**32))
def test_random_networks_keep_their_admittances_and_loads(seed):
    random, size = np.random.default_rng(seed), 6
    net = pfkit.Network(base_mva=float(random.choice([10, 100, 250])))
    numbers = random.choice(40, size, replace=False)
    for number in numbers:
        net.buses.append(number=number, base_kv=random.choice([0, 13.8, 230]))
        net.loads.append(
            bus=number,
            p_mw=random.normal(),
            current_q_mvar=random.normal(),
            admittance_q_mvar=random.normal(),
        )
        net.shunts.append(bus=number, b_mvar=random.normal(), in_service=random.random() < 0.7)

    def some(*columns, around=0.0):
        return {column: around + random.uniform(0.01, 0.1) for column in columns if random.random() < 0.6}

    for _ in range(4):
        ends = dict(zip(("from_bus", "to_bus"), random.choice(numbers, 2, replace=False), strict=True))
        shunts = ("r_pu", "charging_pu", "from_b_pu", "to_b_pu", "from_g_pu")
        net.lines.append(**ends, x_pu=0.1, **some(*shunts))
        taps = some("w1_ratio_pu", "w2_ratio_pu", around=0.95) | some(
            "w1_angle_deg", "w2_angle_deg", around=9
        )
        net.transformers.append(
            **ends, x_pu=0.2, **some(*shunts), **taps, **some("w1_nominal_kv", "base12_mva", around=220)
        )
    again, _ = rewritten(net)
    assert again.ybus().toarray() == approx(net.ybus().toarray(), abs=1e-9)
    for column in ("p_mw", "current_q_mvar", "admittance_q_mvar"):
        assert again.loads[column] == approx(net.loads[column])


def test_update_changes_only_the_state():
    content = (CORPUS / "every_record.epc").read_bytes().replace(b"  230.0 69.0 0.0", b"  240.0 69.0 0.0")
    before, document = pfkit.parse(content), pfkit.parse(content)
    solution = pfkit.solve(pfkit.lower(document))
    assert pfkit.update(document, solution.network) == []
    changed = {
        f"{kind}.{field}"
        for kind, table in pfkit.parse(bytes(document)).tables.items()
        for field in table.columns
        if repr(table[field].tolist()) != repr(before[kind][field].tolist())
    }
    state = {"bus.vt", "bus.an", "generator.pgen", "generator.qgen", "transformer.tapp"}
    assert state <= changed
    assert {name for name in changed - state if not name.startswith(("dc_", "gcd."))} <= {"svd.b"}
    again = pfkit.read(bytes(document))
    assert voltages(again.buses) == approx(voltages(solution.buses), abs=1e-7)
    assert voltages(pfkit.solve(again, controls="locked").buses) == approx(voltages(solution.buses), abs=1e-6)


@pytest.mark.parametrize("p_mw", [[0, 40], [-40, 0, 40], [-40, 0]])
def test_a_capability_curve_keeps_its_point_at_the_origin(p_mw):
    net = read(generator=generator(3, qtab=1))
    half = np.abs(p_mw) / 2
    net.capability_curves.append(bus=3, p_mw=p_mw, q_max_mvar=half, q_min_mvar=-half)
    curve = rewritten(net)[0].capability_curves
    assert curve["p_mw"].tolist() == p_mw and curve["q_max_mvar"] == approx(half, abs=1e-6)


def test_a_q_table_may_start_with_zeros():
    net = read(generator=generator(3, qtab=1), qtable='3 ! ! "1" : 0 0 0 40 20 -20 0 0 0')
    assert net.capability_curves["p_mw"].tolist() == [0, 40]


def test_sections_with_numbers_of_two_digits_get_buses():
    net = read(branch=[branch(1, 2), branch(1, 2, sec=2)], generator=generator(1))
    net.lines["section"][1] = 12
    again, losses = rewritten(net)
    assert again.lines[["from_bus", "to_bus"]].rows() == [
        {"from_bus": 1, "to_bus": 5},
        {"from_bus": 5, "to_bus": 2},
    ]
    assert ("approximated", "section") in warnings(losses)
