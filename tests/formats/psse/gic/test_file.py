"""Reading and writing the GIC file."""

import math

import pytest
from pytest import approx

import pfkit
from tests.studies.gic.cases import CORPUS, changed, read
from tests.studies.gic.companions import assert_same_tables, warnings_of, written


@pytest.fixture(scope="module")
def net():
    return read("every_record")


def values(table, row, *columns):
    return tuple(table.row(row)[column] for column in columns)


def test_a_clean_file_gives_no_warning(net):
    assert warnings_of(net) == []


def test_substations(net):
    assert net.buses["substation"].tolist() == [1, 1, 1, 2, 2]
    columns = ("name", "latitude_deg", "longitude_deg", "grounding_ohm", "earth_model", "grounding_source")
    assert values(net.substations, 0, *columns) == ("NORTH", 61.5, 24.0, 0.25, "SHIELD", "Measured")
    assert values(net.substations, 1, *columns) == ("SOUTH", 60.5, 25.0, 0.1, "", "Assumed")


def test_windings_follow_the_order_of_the_case(net):
    columns = ("w1_gic_r_ohm", "w2_gic_r_ohm", "w3_gic_r_ohm", "w3_gic_blocked", "gic_core", "gic_t_model")
    assert values(net.transformers, 0, *columns) == (0.21, 0.12, 0.03, True, "five_leg", False)
    assert values(net.transformers, 1, *columns) == (0.06, 0.05, 0.9, False, "shell", True)


def test_a_reversed_branch_turns_its_voltage_and_swaps_its_shunts(net):
    columns = ("gic_r_ohm", "gic_induced_v", "gic_quadrature_v", "gic_from_shunt_ohm", "gic_to_shunt_ohm")
    assert values(net.lines, 0, *columns) == approx((1.5, math.nan, 0, 3, math.inf), nan_ok=True)
    assert values(net.lines, 1, *columns) == approx((math.nan, -40, 9, 5, 4), nan_ok=True)


def test_a_voltage_of_zero_is_not_a_blank():
    assert changed("every_record", "1.5, , ,", "1.5, 0, 0,").lines["gic_induced_v"][0] == 0


def test_paths_to_ground(net):
    paths = [
        values(t, 0, "gic_r_ohm", "gic_grounding_ohm") for t in (net.shunts, net.switched_shunts, net.loads)
    ]
    assert paths == [(2.5, 0.1), (3.5, 0.0), (1.3, 0.2)]
    assert net.gic_grounds["name"].tolist() == ["POLE", "POLE", "LINK", "RING", "STATCOM"]
    assert net.gic_grounds["gic_r_ohm"].tolist() == [0.8, 0.85, 0.6, 0.7, 1.1]


def test_earth_models(net):
    assert net.earth_layers["model"].tolist() == ["SHIELD"] * 4 + ["SEA"]
    assert net.earth_layers["thickness_km"].tolist() == [15, 10, 125, math.inf, math.inf]
    assert net.earth_layers["beta"].tolist() == [0.9] * 4 + [1]


def test_version_3_gives_loss_factors_on_500_kv():
    net = pfkit.read(
        CORPUS / "every_record.raw", (CORPUS / "every_record.gic").read_bytes().replace(b"N=4", b"N=3")
    )
    assert net.transformers["gic_mvar_per_a"][0] == approx(0.7 * 400 / 500)


def test_the_vector_group_of_the_case_comes_first():
    case = pfkit.parse(CORPUS / "pair.raw")
    case["transformer"].set(0, vecgrp="Dd0")
    net = pfkit.lower(case, pfkit.parse(CORPUS / "pair_v5.gic"))
    assert net.transformers["vector_group"].tolist() == ["Dd0", "YNd1"]
    assert warnings_of(net) == [("ignored", 5)]


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("5, 2\n", "6, 2\n", 9),
        ("5, 2\n", "5, 3\n", 9),
        ("4, 0, 'P'", "4, 0, 'Q'", 12),
        ("4, 'R'", "5, 'R'", 14),
        ("1, 4, '1'", "1, 3, '1'", 16),
        ("'LINK', 2", "'LINK', 1", 29),
        ("'RING'", "'WRONG'", 31),
    ],
)
def test_a_record_that_matches_nothing_is_named(old, new, line):
    assert warnings_of(changed("every_record", old, new)) == [("unmatched", line)]


def test_the_last_of_two_records_holds():
    net = changed("every_record", "2, 'L', 1.3, 0.2\n", "2, 'L', 1.3, 0.2\n2, 'l ', 7.0\n")
    assert (net.loads["gic_r_ohm"][0], warnings_of(net)) == (7.0, [("duplicate", 35)])


@pytest.mark.parametrize(
    ("old", "new", "field"),
    [
        ("61.5", "161.5", "latitude"),
        ("0.21", "-0.21", "wri"),
        ("d1', 5", "d1', 4", "core"),
        ("0, 0, 1, 'YN0", "0, 0, 2, 'YN0", "gicbdk"),
        ("20000.0", "0", "resistivity"),
    ],
)
def test_a_meaningless_value_is_refused(old, new, field):
    with pytest.raises(pfkit.PfkitError) as error:
        changed("every_record", old, new)
    assert error.value.diagnostics[0].field == field


@pytest.mark.parametrize(
    ("case", "gic", "revision", "version"),
    [
        ("every_record", None, 4, 4),
        ("horton", None, 4, 4),
        ("pair", "pair_v5", 4, 5),
        ("pair", "pair_v3", 5, 5),
    ],
)
def test_written_file_reads_back(case, gic, revision, version):
    net = read(case, gic)
    text, losses = written(net, "gic", revision=revision)
    assert (losses, pfkit.parse(text).revision) == ([], version)
    assert_same_tables(pfkit.read(CORPUS / f"{case}.raw", text).tables, net.tables)


@pytest.mark.parametrize("revision", [33, 35])
@pytest.mark.parametrize(("case", "gic"), [("horton", None), ("every_record", None), ("pair", "pair_v3")])
def test_written_beside_a_raw_file(tmp_path, case, gic, revision):
    net = read(case, gic)
    pfkit.write(net, tmp_path / "out.raw", revision=revision)
    again = pfkit.read(tmp_path / "out.raw", tmp_path / "out.gic")
    assert pfkit.gic(again).buses["dc_v"] == approx(pfkit.gic(net).buses["dc_v"], rel=1e-5)


def test_no_file_without_gic_data(tmp_path):
    pfkit.write(pfkit.read(CORPUS / "pair.raw"), tmp_path / "out.raw")
    assert [path.name for path in tmp_path.iterdir()] == ["out.raw"]


def test_editing():
    document = pfkit.parse(CORPUS / "horton.gic")
    document["branch"].set(0, indvp=25.0)
    document["branch"].remove(1)
    document["fixshunt"].append(ibus=3, r=2.0)
    document["load"].append(ibus=4, r=1.5)
    again = pfkit.parse(bytes(document))
    assert b"\n 2,  3, '1', 3.512, 25.0\n15,  4, '1', 1.986\n" in bytes(document)
    assert (again["fixshunt"]["r"].tolist(), again["load"]["r"].tolist()) == ([2.0], [1.5])


def test_the_base_of_500_kv_in_version_3_gets_a_note():
    for name, notes in (("pair_v3.gic", 1), ("pair_v5.gic", 0)):
        diagnostics = pfkit.read(CORPUS / "pair.raw", CORPUS / name).diagnostics
        assert sum(d.field == "kfactor" and "500 kV" in d.message for d in diagnostics) == notes
