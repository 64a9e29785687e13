"""Written RAW keeps the rules of PSS/E's manual, and PowSyBl reads and solves it."""

import numpy as np
import pytest

import pfkit


def case():
    """Five buses in a ring, with a transformer, two plants and a switched shunt. It states no frequency."""
    net = pfkit.Network()
    for number, kind in enumerate(("swing", "generator", "load", "load", "load"), 1):
        net.buses.append(number=number, kind=kind, base_kv=69.0 if number == 5 else 230.0)
    for first, second in ((1, 2), (2, 3), (3, 4), (4, 1)):
        net.lines.append(from_bus=first, to_bus=second, r_pu=0.01, x_pu=0.08, charging_pu=0.04)
    net.transformers.append(from_bus=4, to_bus=5, r_pu=0.002, x_pu=0.1, w1_ratio_pu=0.97)
    net.generators.append(bus=1, v_set_pu=1.03)
    net.generators.append(bus=2, p_mw=60.0, v_set_pu=1.02)
    net.loads.append(bus=3, p_mw=90.0, q_mvar=30.0)
    net.loads.append(bus=5, p_mw=40.0, q_mvar=15.0)
    net.switched_shunts.append(bus=3, b_mvar=10.0, block1_steps=3, block1_step_mvar=5.0)
    return net


def written(net, path, revision=35):
    losses = pfkit.write(net, path, revision=revision)
    return pfkit.parse(path), {(loss.code, loss.field) for loss in losses}


@pytest.mark.parametrize("name", ["case.raw", "case.rawx"])
def test_groups_are_renumbered_with_all_that_points_at_them(tmp_path, name):
    net = case()
    net.buses["area"], net.buses["zone"], net.buses["owner"] = [0, 0, 1, 12000, 1], [0, 1, 1, 1, 1], 1
    net.loads["area"], net.lines["owner2"] = [12000, 0], [0, 20000, 0, 0]
    net.areas.append(number=0, name="NOUGHT")
    net.areas.append(number=12000, name="LARGE")
    net.zones.append(number=0, name="NOUGHT")
    net.owners.append(number=20000, name="LARGE")
    net.transfers.append(from_area=0, to_area=12000, p_mw=5.0)
    doc, losses = written(net, tmp_path / name)
    assert doc["bus"]["area"].tolist() == [2, 2, 1, 3, 1] and doc["area"]["iarea"].tolist() == [2, 3]
    assert doc["load"]["area"].tolist() == [3, 1]
    assert (doc["iatrans"]["arfrom"][0], doc["iatrans"]["arto"][0]) == (2, 3)
    assert doc["bus"]["zone"][0] == doc["zone"]["izone"][0] == 2
    assert doc["acline"]["o2"].tolist() == [0, 2, 0, 0] and doc["owner"]["iowner"][0] == 2
    assert {("renamed", "area"), ("renamed", "zone"), ("renamed", "owner2")} <= losses


def test_a_substation_numbered_zero_does_not_end_its_section(tmp_path):
    net = case()
    net.substations.append(number=0, name="YARD")
    net.nodes.append(substation=0, node=1, bus=3)
    doc, _ = written(net, tmp_path / "case.raw")
    assert doc["sub"]["isub"].tolist() == doc["subnode"]["isub"].tolist() == [1]


@pytest.mark.parametrize(("steps", "counts", "size"), [(20, [9, 9, 2], 5.0), (72, [9] * 8, 5.0)])
def test_a_block_has_at_most_nine_steps(tmp_path, steps, counts, size):
    net = case()
    net.switched_shunts.set(0, block1_steps=steps)
    doc, losses = written(net, tmp_path / "case.raw")
    row = doc["swshunt"].row(0)
    assert [(row[f"n{k}"], row[f"b{k}"]) for k in range(1, 9) if row[f"n{k}"]] == [(n, size) for n in counts]
    assert ("approximated", "block1_steps") in losses


def test_an_angle_and_its_limits_lose_the_same_turn(tmp_path):
    net = case()
    net.transformers.set(
        0, w1_control="mw", w1_angle_deg=330.0, w1_angle_min_deg=300.0, w1_angle_max_deg=370.0
    )
    doc, losses = written(net, tmp_path / "case.raw")
    assert [doc["transformer"][field][0] for field in ("rmi1", "ang1", "rma1")] == [-60, -30, 10]
    assert ("out-of-range", "ang1") in losses


def test_a_following_shunt_names_its_bus_and_stands_after_its_leader(tmp_path):
    net = case()
    net.switched_shunts.set(0, mode="shunt", regulated_device="2", band_min_pu=0.2, band_max_pu=1.2)
    net.switched_shunts.append(bus=3, id="2", mode="continuous", block1_steps=1, block1_step_mvar=20.0)
    shunts = written(net, tmp_path / "case.raw")[0]["swshunt"]
    assert [shunts[field].tolist() for field in ("modsw", "swreg", "vswhi")] == [[2, 5], [0, 3], [1, 1]]


def test_no_reactance_split_losses_and_a_long_title_are_reported(tmp_path):
    net = case()
    net.title = "T" * 70
    net.lines.set(0, x_pu=0.0, from_loss_share=0.5)
    doc, losses = written(net, tmp_path / "case.raw")
    assert 0 < doc["acline"]["xpu"][0] < 1e-6 and doc["caseid"]["title1"][0] == "T" * 60
    assert {("out-of-range", "x_pu"), ("approximated", "from_loss_share"), ("renamed", "title1")} <= losses


@pytest.mark.parametrize(("name", "revision"), [("case.raw", 33), ("case.raw", 35), ("case.rawx", 35)])
def test_powsybl_solves_a_written_case_to_the_same_voltages(tmp_path, name, revision):
    pypowsybl = pytest.importorskip("pypowsybl")
    net = case()
    assert "other-reader" not in {code for code, _ in written(net, tmp_path / name, revision)[1]}
    theirs = pypowsybl.network.load(tmp_path / name)
    options = pypowsybl.loadflow.Parameters(
        distributed_slack=False, provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-9"}
    )
    assert pypowsybl.loadflow.run_ac(theirs, options)[0].status.name == "CONVERGED"
    buses, ours = (
        theirs.get_bus_breaker_view_buses().loc[[f"B{k}" for k in range(1, 6)]],
        pfkit.solve(net).buses,
    )
    assert buses["v_mag"].to_numpy() / net.buses["base_kv"] == pytest.approx(ours["vm_pu"], abs=1e-6)
    assert buses["v_angle"].to_numpy() == pytest.approx(ours["va_deg"], abs=1e-4)
    assert np.ptp(ours["vm_pu"]) > 0.02


def _transformer_out_of_its_substation(net, kv=230.0):
    net.buses.set(4, base_kv=kv)
    net.substations.append(number=1)
    net.nodes.append(substation=1, node=1, bus=5)
    net.terminals.append(substation=1, node=1, bus=5, equipment="load")
    net.terminals.append(substation=1, node=1, bus=5, equipment="branch", second_bus=4)


EDITS = {
    "band from 0": (lambda net: net.switched_shunts.set(0, mode="discrete", band_min_pu=0.0), True),
    "band of a locked shunt": (lambda net: net.switched_shunts.set(0, band_min_pu=0.0), False),
    "reversed limits": (lambda net: net.generators.set(1, p_min_mw=70.0, p_max_mw=50.0), True),
    "double quote": (lambda net: net.buses.set(0, name='THE "YARD"'), True),
    "transformer of equal kV": (_transformer_out_of_its_substation, True),
    "transformer of unequal kV": (lambda net: _transformer_out_of_its_substation(net, 69.0), False),
}


@pytest.mark.parametrize(("edit", "refused"), EDITS.values(), ids=EDITS)
def test_a_warning_foretells_what_powsybl_refuses(tmp_path, edit, refused):
    pypowsybl = pytest.importorskip("pypowsybl")
    net, path = case(), tmp_path / "case.rawx"
    edit(net)
    codes = {loss.code for loss in pfkit.write(net, path, strict=True)}
    assert ("other-reader" in codes) == refused
    if refused:
        with pytest.raises(pypowsybl.PyPowsyblError):
            pypowsybl.network.load(path)
    else:
        assert len(pypowsybl.network.load(path).get_loads()) == 2


def test_identifiers_that_psse_would_misread_are_renamed(tmp_path):
    net = case()
    net.loads["bus"], net.loads["id"] = 3, ["a", "A"]
    net.lines["circuit"], net.transformers["circuit"] = ["&1", "@1", "1", "1"], "@1"
    doc, _ = written(net, tmp_path / "case.raw")
    assert doc["load"]["loadid"].tolist() == ["A1", "A"]
    assert doc["acline"]["ckt"].tolist()[:2] == ["X1", "@1"] and doc["transformer"]["ckt"][0] == "X1"


@pytest.mark.parametrize(("revision", "start"), [(30, "1,3,"), (33, "'FACTS',3,")])
def test_a_device_named_zero_does_not_end_its_section(tmp_path, revision, start):
    net = case()
    net.facts.append(name="0", from_bus=3)
    written(net, tmp_path / "case.raw", revision)
    assert f"BEGIN FACTS DEVICE DATA\n{start}" in (tmp_path / "case.raw").read_text()


def test_an_edit_may_give_a_longer_title_than_is_written():
    doc = pfkit.parse(b"0, 100.0, 33\nOLD\n\n1, 'NORTH', 230.0, 3\n0\nQ\n", format="raw")
    doc["caseid"].set(0, title1="T" * 70)
    assert b"T" * 70 in bytes(doc)


@pytest.mark.parametrize(
    ("table", "columns", "fits"),
    [
        ("earth_layers", lambda n: {"model": "ROCK", "resistivity_ohm_m": [9.0] * n, "thickness_km": 1}, 25),
        ("earth_layers", lambda n: {"model": [f"M{k}" for k in range(n)], "resistivity_ohm_m": 9}, 50),
        ("fault_curves", lambda n: {"name": "CURVE", "at": [k / n for k in range(n)], "reactive_pu": 1}, 20),
    ],
)
def test_a_list_longer_than_the_manual_allows_is_refused(table, columns, fits, tmp_path):
    def write(count):
        net = pfkit.Network()
        net.buses.append(number=1, base_kv=230, kind="swing")
        net.generators.append(bus=1, fault_curve="CURVE" * (table == "fault_curves"))
        net.tables[table].append(**columns(count))
        pfkit.write(net, tmp_path / "case.raw", revision=35)

    write(fits)
    with pytest.raises(pfkit.PfkitError, match=f"{fits} .*(layers|models|points)"):
        write(fits + 1)


@pytest.mark.parametrize(
    ("format", "table", "lost"),
    [("seq", "generators", {"r2_pu": 0.01}), ("rop", "generators", {"startup_cost": 500.0})],
)
def test_a_companion_that_is_written_alone_reports_what_it_drops(format, table, lost, tmp_path):
    net = pfkit.Network()
    net.buses.append(number=1, base_kv=230, kind="swing")
    net.generators.append(bus=1, x1_pu=0.2, p_max_mw=100, p_min_mw=0)
    net.costs.append(bus=1, exponent=1, cost=20)
    net.tables[table].set(0, **lost)
    losses = pfkit.write(net, tmp_path / f"case.{format}")
    assert [loss.field for loss in losses if loss.code == "dropped"] == list(lost)
