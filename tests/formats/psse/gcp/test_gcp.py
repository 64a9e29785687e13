"""Reading and writing capability curves."""

from pathlib import Path

import pytest
from pytest import approx

import pfkit
from tests.studies.gic.companions import assert_same_tables, warnings_of, written

CORPUS = Path(__file__).parents[4] / "corpus" / "gcp"
CASE, CURVES = CORPUS.parent / "rop" / "three_bus.raw", CORPUS / "three_bus.gcp"


def points(net, bus, id):
    rows = [row for row in net.capability_curves.rows() if (row["bus"], row["id"]) == (bus, id)]
    return [(row["p_mw"], row["q_max_mvar"], row["q_min_mvar"]) for row in rows]


def test_points_and_their_defaults():
    net = pfkit.read(CASE, CURVES)
    assert points(net, 3, "1") == [(20, 30, -10), (100, 10, 0)]
    assert points(net, 3, "M") == [(-25, 2, -2), (0, 6, -6)]
    assert net.generators["q_limits"].tolist() == ["curve", "given", "given", "curve", "curve"]
    assert warnings_of(net) == []


def test_a_solution_keeps_to_the_curve():
    solution = pfkit.solve(pfkit.read(CASE, CURVES))
    assert solution.generators["q_mvar"][3:] == approx([20, 6 - 4 * 10 / 25])
    assert pfkit.solve(pfkit.read(CASE)).generators["q_mvar"][3] > 50


def test_a_change_keeps_what_it_leaves_out():
    net = pfkit.read(CASE, CURVES, (CORPUS / "change.gcp").read_bytes())
    assert points(net, 1, "1") == [(0, 150, -90), (100, 120, -70), (190, 60, -30)]
    assert len(points(net, 3, "1")) == 2


def test_a_file_without_a_change_code_replaces_all_curves():
    net = pfkit.read(CASE, CURVES, (CORPUS / "no_header.gcp").read_bytes())
    assert points(net, 2, "B") == [(30, 90, -50), (150, 0, 0)]
    assert net.generators["q_limits"].tolist() == ["given", "curve", "curve", "given", "given"]


@pytest.mark.parametrize(
    ("record", "code"),
    [
        (b"1 2 0 9 -9 5 8 -8", "unmatched"),
        (b"1 1 5 9 -9 9 8 -8 0 7 -7", "guessed"),
        (b"1 1 0 -9 9 5 8 -8", "guessed"),
    ],
)
def test_doubtful_records_are_named(record, code):
    assert warnings_of(pfkit.read(CASE, b"0\n" + record + b"\n0\n")) == [(code, 2)]


def test_a_point_needs_its_active_power():
    with pytest.raises(pfkit.PfkitError, match="point 2 has no active power"):
        pfkit.read(CASE, b"1, 1, 0, 9, -9, , 8, -8\n")


def test_written_file_reads_back(tmp_path):
    net = pfkit.read(CASE, CURVES)
    text, losses = written(net, "gcp")
    assert losses == []
    assert (pfkit.parse(text)["curve"]["p1"][2], pfkit.parse(text)["curve"]["p2"][2]) == (0, -25)
    assert_same_tables(pfkit.read(CASE, text).tables, net.tables)
    pfkit.write(net, tmp_path / "out.raw")
    assert (tmp_path / "out.gcp").read_bytes() == text


def test_a_unit_that_should_follow_a_curve_and_has_none_is_reported():
    net = pfkit.read(CASE, CURVES)
    net.generators.append(bus=1, id="9", q_limits="curve")
    (loss,) = written(net, "gcp")[1]
    assert (loss.record, loss.field) == ("generators", "q_limits")


def test_a_curve_of_too_many_points_is_reported():
    net = pfkit.read(CASE, CURVES)
    for p_mw in range(181, 199):
        net.capability_curves.append(bus=1, p_mw=p_mw)
    text, losses = written(net, "gcp")
    assert ([d.code for d in losses], len(pfkit.parse(text)["curve"])) == (["dropped"], 2)


def test_editing_a_point_that_stops_early():
    document = pfkit.parse(CORPUS / "no_header.gcp")
    document["curve"].set(1, qb2=-3.0)
    document["curve"].remove(0)
    assert points(pfkit.read(CASE, bytes(document)), 2, "B") == [(30, 90, -50), (150, 0, -3)]
