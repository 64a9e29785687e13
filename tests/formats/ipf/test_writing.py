import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfkit
from tests.formats.ipf.decks import PAIR, bus, read, text, warnings

CORPUS = Path(__file__).parents[3] / "corpus" / "ipf"


def written(net, revision=None):
    target = io.BytesIO()
    losses = pfkit.write(net, target, format="ipf", revision=revision)
    return target.getvalue(), {(d.code, d.field) for d in losses}


def again(net, revision=None):
    return pfkit.read(written(net, revision)[0])


def assert_same_voltages(first, second, pu=3e-4, degrees=0.02):
    size = len(first.buses)
    assert second.buses["vm_pu"][:size] == pytest.approx(first.buses["vm_pu"], abs=pu)
    assert second.buses["va_deg"][:size] == pytest.approx(first.buses["va_deg"], abs=degrees)


def pair_with(**tables):
    net = read(*PAIR)
    for name, rows in tables.items():
        for row in rows:
            net.tables[name].append(**row)
    return net


@pytest.mark.parametrize("revision", ["ipf", "psd-bpa"])
@pytest.mark.parametrize("name", ["river.pfc", "every_card.pfc", "dc_links.pfc", "psd_bpa.dat"])
def test_an_unsolved_deck_keeps_its_controls(name, revision):
    net = pfkit.read(CORPUS / name)
    twin = again(net, revision)
    assert (twin.buses["name"].tolist(), warnings(twin)) == (net.buses["name"].tolist(), [])
    if (name, revision) == ("psd_bpa.dat", "ipf"):  # Its only area has no tie line, and so gets no A card.
        net.areas.remove([0])
        net.settings.controls -= {"area_interchange"}
    assert (twin.revision, twin.settings) == (revision, net.settings)
    for table in ("converters", "series_regulators", "switched_shunts", "areas"):
        assert len(twin.tables[table]) == len(net.tables[table])
    assert_same_voltages(pfkit.solve(net), pfkit.solve(twin))


def test_the_numbers_are_the_same_in_both_dialects():
    content, _ = written(pfkit.solve(pfkit.read(CORPUS / "every_card.pfc")).network)
    first, second = (pfkit.read(content, revision=revision) for revision in ("ipf", "psd-bpa"))
    assert (first.ybus() != second.ybus()).nnz == 0
    amounts = ["p_mw", "q_mvar"]
    assert first.loads[amounts].rows() == second.loads[amounts].rows()


def test_a_card_has_the_most_digits_that_fit():
    net = pair_with(transformers=[{"from_bus": 1, "to_bus": 2, "x_pu": 0.123456, "w1_ratio_pu": 1.02483}])
    content, losses = written(net)
    (line,) = (line for line in content.decode().splitlines() if line.startswith("T "))
    assert (line[44:50], line[62:67]) == (".12346", "23571")
    assert ("rounded", "tap1") in losses


def test_what_the_columns_cannot_hold_goes_on_further_cards():
    net = pair_with(shunts=[{"bus": 2, "b_mvar": -2345.6}], loads=[{"bus": 1, "p_mw": 12345.4}])
    twin = again(net)
    assert twin.shunts["b_mvar"].sum() == pytest.approx(-2345.6, abs=0.05)
    assert twin.loads["p_mw"].sum() == pytest.approx(12395.4, abs=0.05)


def test_names_are_unique_with_their_kv_and_stay_in_their_columns():
    names = ["NORTHERN ONE", "NORTHERN TWO", "NORTHERN 115", "A\nB", ""]
    buses = [
        {"number": 10 + k, "name": name, "base_kv": 115 if k == 2 else 230} for k, name in enumerate(names)
    ]
    net = pair_with(buses=buses, lines=[{"from_bus": 1, "to_bus": 10 + k, "x_pu": 0.1} for k in range(5)])
    content, losses = written(net)
    assert pfkit.read(content).buses["name"][2:].tolist() == ["NORTHERN", "NORTHER1", "NORTHERN", "A B", "14"]
    assert ("renamed", "name") in losses


def test_an_unknown_base_voltage_is_not_invented_in_silence():
    net = read(*PAIR)
    net.buses["base_kv"] = 0
    assert ("approximated", "base_kv") in written(net)[1]


def test_a_fixed_shunt_at_a_plant_stays_fixed():
    twin = again(pair_with(shunts=[{"bus": 1, "b_mvar": 25}]))
    assert (twin.shunts["b_mvar"].tolist(), len(twin.switched_shunts)) == ([25], 0)


def test_a_zone_in_two_areas_is_split():
    net = pair_with(
        areas=[
            {"number": 1, "slack_bus": 1, "export_mw": 5},
            {"number": 7, "slack_bus": 2, "export_mw": -20},
        ],
        generators=[{"bus": 2}],
    )
    net.buses["area"][1] = 7
    net.settings.controls |= {"area_interchange"}
    twin = again(net)
    assert (twin.buses["area"].tolist(), twin.areas["export_mw"].tolist(), warnings(twin)) == (
        [1, 2],
        [20, -20],
        [],
    )


def test_tied_plants_keep_their_own_set_points():
    plants = [
        {"bus": bus, "v_set_pu": v, "q_max_mvar": 900, "q_min_mvar": -900}
        for bus, v in ((2, 1.0), (3, 1.002))
    ]
    near = {"number": 3, "name": "NEAR", "base_kv": 230, "kind": "generator"}
    net = pair_with(buses=[near], generators=plants, lines=[{"from_bus": 2, "to_bus": 3, "x_pu": 0.0005}])
    net.buses["kind"][1] = "generator"
    assert pfkit.solve(again(net)).buses["vm_pu"] == pytest.approx([1, 1, 1.002])


@pytest.mark.parametrize(("column", "value"), [("name", "ELSEWHERE"), ("area", 9), ("zone", 9), ("owner", 9)])
def test_a_dc_bus_that_differs_from_its_converters_bus_is_reported(column, value):
    net = pfkit.read(Path(__file__).parents[3] / "corpus/ipf/dc_links.pfc")
    assert not [d for d in pfkit.write(net, io.BytesIO(), format="ipf") if d.record == "dc_buses"]
    net.dc_buses.set(0, **{column: value})
    losses = pfkit.write(net, io.BytesIO(), format="ipf")
    assert [d.field for d in losses if d.record == "dc_buses"] == [column]


def test_a_solved_dc_line_of_another_format_stays_a_dc_line():
    bridge = {
        "system": "A",
        "bridges": 2,
        "commutating_r_ohm": 0.2,
        "commutating_x_ohm": 9,
        "ac_base_kv": 230,
        "ratio_pu": 0.51,
    }
    net = pair_with(
        dc_systems=[{"name": "A"}],
        dc_buses=[{"system": "A", "number": k} for k in (1, 2)],
        dc_lines=[{"system": "A", "from_dc_bus": 1, "to_dc_bus": 2, "r_ohm": 6}],
        converters=[
            bridge | {"bus": 1, "dc_bus": 1, "control": "current", "i_set_a": 400},
            bridge | {"bus": 2, "dc_bus": 2, "role": "inverter", "control": "voltage", "v_set_kv": 260},
        ],
    )
    solution = pfkit.solve(net, controls="locked")
    twin = again(solution.network)
    assert twin.converters["p_set_mw"].tolist() == [pytest.approx(0.4 * 262.4, abs=0.05), 0]
    assert_same_voltages(solution, pfkit.solve(twin))


_BRANCH = st.fixed_dictionaries(
    {
        "r_pu": st.floats(0, 0.05),
        "x_pu": st.floats(0.05, 0.3),
        "from_b_pu": st.floats(-0.1, 0.1),
        "charging_pu": st.floats(0, 0.2),
    }
)
_TAPS = st.fixed_dictionaries(
    {
        "w1_ratio_pu": st.floats(0.9, 1.1),
        "w2_ratio_pu": st.floats(0.9, 1.1),
        "w1_angle_deg": st.sampled_from([0, -7.5]),
        "w2_angle_deg": st.sampled_from([0, 30]),
    }
)


@settings(derandomize=True, max_examples=12, deadline=None)
@given(_BRANCH, _BRANCH, _TAPS, st.booleans())
def test_any_branches_keep_their_admittances(line, transformer, taps, turned):
    ends = {"from_bus": 1 + turned, "to_bus": 2 - turned}
    net = pair_with(lines=[ends | line], transformers=[ends | transformer | taps])
    y = again(net).ybus().toarray()
    # A phase shifter beside a line gets a middle bus, which is eliminated here.
    reduced = y[:2, :2] - y[:2, 2:] @ np.linalg.solve(y[2:, 2:], y[2:, :2])
    assert np.abs(reduced - net.ybus().toarray()).max() < 5e-3


def test_update_changes_only_the_solved_state():
    document = pfkit.parse(CORPUS / "river.pfc")
    before, solution = bytes(document).splitlines(), pfkit.solve(pfkit.lower(document))
    pfkit.update(document, solution.network)
    for old, new in zip(before, bytes(document).splitlines(), strict=True):
        may_change = {b"B": [*range(34, 38), *range(42, 47), *range(81, 119)], b"T": range(62, 72)}.get(
            old[:1], []
        )
        assert {k for k in range(120) if old.ljust(120)[k] != new.ljust(120)[k]} <= set(may_change)
    stored = pfkit.read(bytes(document))
    assert_same_voltages(solution, stored, 1e-6, 1e-5)
    assert_same_voltages(solution, pfkit.solve(stored, controls="locked"))


def test_update_leaves_an_output_that_a_change_card_scales():
    deck = (CORPUS / "river.pfc").read_bytes().replace(b"( END )", b"/ CHANGES\nPA                      .5")
    document = pfkit.parse(deck)
    losses = pfkit.update(document, pfkit.solve(pfkit.lower(document)).network)
    assert ("dropped", "p_mw") in {(d.code, d.field) for d in losses}
    assert document["bus"]["pgen"].max() == 150


def test_update_refuses_cards_in_another_file():
    with pytest.raises(pfkit.PfkitError, match=r"every_card\.net"):
        pfkit.update(pfkit.parse(CORPUS / "every_card.pfc"), pfkit.read(CORPUS / "every_card.pfc"))


def test_an_edit_keeps_to_its_columns():
    document = pfkit.parse(text(*PAIR))
    document["bus"].set(0, pload=7.25, vmin=0.925)
    line = bytes(document).splitlines()[1]
    assert (line[:20], line[20:25], line[25:30], line[61:]) == (
        PAIR[1][:20].encode(),
        b" 7.25",
        b"  20.",
        b".925",
    )


def test_cards_can_be_appended_and_removed():
    document = pfkit.parse(
        text("( POWERFLOW )", *PAIR, "/ CHANGES", PAIR[1].replace("B  ", "B M"), "( END )")
    )
    document["bus"].append(name="FARM", kv=115, pload=5)
    document["transformer"].append(name1="TOWN", kv1=230, name2="FARM", kv2=115, x=0.1, tap1=230, tap2=115)
    document["line"].append(name1="DAM", kv1=230, name2="TOWN", kv2=230, circuit="2", x=0.3)
    document["line"].remove(0)
    net = pfkit.read(bytes(document))
    assert (net.lines["x_pu"].tolist(), net.transformers["to_bus"].tolist(), warnings(net)) == (
        [0.3],
        [3],
        [],
    )


def test_update_names_scheduled_mvar_that_it_leaves():
    document = pfkit.parse(text(PAIR[0], bus("B", "TOWN", pgen=10, qmax=5), PAIR[2]))
    net = pfkit.lower(document)
    net.generators["q_mvar"][1] = 25
    assert [(d.code, d.field) for d in pfkit.update(document, net)] == [("dropped", "q_mvar")]


def test_update_stores_the_voltages_of_converter_buses():
    document = pfkit.parse(CORPUS / "dc_links.pfc")
    net = pfkit.lower(document)
    net.buses["vm_pu"][net.buses["kind"] != "swing"] = 1.03
    net.buses["vm_pu"][np.isin(net.buses["number"], net.converters["bus"])] = 0.94
    pfkit.update(document, net)
    stored = pfkit.read(bytes(document))
    assert stored.buses["vm_pu"][stored.converters["bus"] - 1] == pytest.approx(0.94)
