"""ANGMIN and ANGMAX are columns of the lines and transformers."""

import pfkit

CASE = b"""function mpc = limits
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 10 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 100 -100 1 100 1 200 0];
mpc.branch = [
1 2 0 0.1 0 0 0 0 0 0 1 -10 20;
1 2 0 0.1 0 0 0 0 0 0 1 0 0;
1 2 0 0.1 0 0 0 0 1.05 0 1 0 400;
];
"""


def limits(table):
    return list(zip(table["angle_diff_min_deg"], table["angle_diff_max_deg"], strict=True))


def test_two_zeros_or_a_full_turn_mean_no_limit():
    net = pfkit.read(CASE)
    assert limits(net.lines) == [(-10, 20), (-360, 360)]
    assert limits(net.transformers) == [(0, 360)]
    assert net.unmodelled["matpower.branch"]["angmax"].tolist() == [20, 400]


def test_an_edited_limit_is_written(tmp_path):
    net = pfkit.read(CASE)
    net.lines["angle_diff_max_deg"] = [5, 7]
    net.transformers["angle_diff_min_deg"] = -3
    assert not [found for found in pfkit.write(net, tmp_path / "out.m") if found.code == "dropped"]
    again = pfkit.read(tmp_path / "out.m")
    assert limits(again.lines) == [(-10, 5), (-360, 7)]
    assert limits(again.transformers) == [(-3, 360)]


def test_a_format_without_them_reports_the_loss(tmp_path):
    lost = pfkit.write(pfkit.read(CASE), tmp_path / "out.raw")
    assert ("lines", "angle_diff_max_deg") in {(found.record, found.field) for found in lost}
