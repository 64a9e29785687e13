"""Slips of a library user that NumPy or Python alone would let pass."""

import copy
import pickle
import warnings

import numpy as np
import pytest

import pfkit
from pfkit.core import limits
from pfkit.core.diagnostics import GUESSED, UNKNOWN_KEPT, Report
from pfkit.core.files import write_file

CASE = b"0, 100.0, 33\n\n\n1,'A',230,3\n2,'B',230\n0\n2,'1',1,1,1,10.0\n2,'2',1,1,1,20.0\n0\nQ\n"


def backwards(net):
    return net.loads.to_pandas().sort_values("p_mw", ascending=False)


@pytest.mark.parametrize(
    ("slip", "error", "advice"),
    [
        (lambda net: setattr(net.loads, "p_mw", 0), AttributeError, r"table\['p_mw'\]"),
        (lambda net: net.loads.p_mw, AttributeError, r"table\['p_mw'\]"),
        (lambda net: setattr(net.buses, "name", ["C", "D"]), AttributeError, r"table\['name'\]"),
        (lambda net: setattr(net, "load", net.loads[[0]]), AttributeError, "'loads'"),
        (lambda net: setattr(net.settings, "control", set()), AttributeError, "'controls'"),
        (lambda net: setattr(net, "loads", net.loads[["bus", "p_mw"]]), TypeError, "all its columns"),
        (lambda net: setattr(net, "loads", net.shunts), TypeError, "table of loads"),
        (lambda net: net.loads.set(True, p_mw=0), TypeError, "mask"),
        (lambda net: net.loads.remove("2"), TypeError, "find"),
        (lambda net: net.loads.set(2, p_mw=0), IndexError, "no row 2"),
        (lambda net: net.loads.set([0, 1], p_mw=0, q_mvar=[1, 2, 3]), ValueError, "q_mvar has 3 values"),
        (lambda net: net.loads.set(0, p_mw=1 + 2j), ValueError, "p_mw holds real"),
        (lambda net: net.loads.set(0, p_mw="much"), ValueError, "p_mw holds real"),
        (lambda net: net.loads.set(0, id=None), ValueError, "id holds text"),
        (lambda net: net.loads.__setitem__("p_mw", np.ones((2, 1))), ValueError, "shape"),
        (lambda net: net.shunts.append(bus=[1, 2], b_mvar=[5]), ValueError, "b_mvar has 1 values"),
        (lambda net: net.loads.set(0, id=2.0), ValueError, "id holds text"),
        (lambda net: net.loads.set(np.ones(3, bool), p_mw=0), IndexError, "mask has 3 values"),
        (lambda net: net.loads.__setitem__("p_mw", backwards(net)["p_mw"]), ValueError, "sort_index"),
        (lambda net: net.loads.set([0, 1], p_mw=backwards(net)["p_mw"]), ValueError, "sort_index"),
        (lambda net: net.loads.remove(backwards(net)["p_mw"] > 15), ValueError, "sort_index"),
        (lambda net: setattr(net.buses, "name", "C"), AttributeError, r"table\['name'\]"),
        (lambda net: setattr(net, "base_mva", "100"), TypeError, "base_mva cannot be a str"),
        (lambda net: setattr(net.settings, "controls", "q_limits"), TypeError, "set of names"),
        (lambda net: net.branches, AttributeError, "lines, transformers"),
        (lambda net: net.loads.find(2), KeyError, r"find\(bus=2\)"),
        (lambda net: net.buses.find("b"), KeyError, "did you mean 'B'"),
        (lambda net: pfkit.solve(net, tol=1e-6), TypeError, "did you mean 'tolerance'"),
        (lambda net: pfkit.Solver(net, control="none"), TypeError, "did you mean 'controls'"),
    ],
)
def test_a_slip_is_named_and_changes_nothing(slip, error, advice):
    net = pfkit.read(CASE)
    with pytest.raises(error, match=advice):
        slip(net)
    assert not len(pfkit.diff(net, pfkit.read(CASE)))


@pytest.mark.parametrize(
    ("call", "wanted"),
    [
        (lambda doc, net: pfkit.lower(net), "Document"),
        (lambda doc, net: pfkit.update(net, doc), "Document"),
        (lambda doc, net: pfkit.update(doc, doc), "Network"),
        (lambda doc, net: pfkit.write("case.raw", net), "Network"),
        (lambda doc, net: pfkit.check(doc), "Network"),
        (lambda doc, net: pfkit.to_ppc(doc), "Network"),
        (lambda doc, net: pfkit.diff(net, "case.raw"), "Network"),
    ],
)
def test_the_wrong_kind_of_argument(call, wanted):
    with pytest.raises(pfkit.PfkitError, match=f"expected a {wanted}"):
        call(pfkit.parse(CASE), pfkit.read(CASE))


def test_a_series_of_the_rows_in_their_order_is_taken():
    net = pfkit.read(CASE)
    net.loads.set([1, 0], q_mvar=backwards(net)["p_mw"])
    net.loads["p_mw"] = net.loads.to_pandas()["p_mw"] * 2
    assert net.loads[["p_mw", "q_mvar"]].rows() == [{"p_mw": 20, "q_mvar": 10}, {"p_mw": 40, "q_mvar": 20}]


def test_an_edit_of_a_nameless_selection_is_not_lost_in_silence():
    loads = pfkit.read(CASE).loads
    with pytest.warns(UserWarning, match="selection") as caught:
        loads[loads["p_mw"] > 15]["p_mw"] *= 2
        loads[[0]].set(0, p_mw=1)
    assert [warning.filename for warning in caught] == [__file__] * 2
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for row in (0, 1):
            kept = loads[[row]]
            kept["p_mw"] *= 2
        del kept
    assert not caught


@pytest.mark.parametrize(
    "edit", [lambda t: t.append(bus=1), lambda t: t.remove(0), lambda t: t.__setitem__("p_mw", 5)]
)
def test_a_column_that_its_table_has_replaced_refuses_edits(edit):
    loads = pfkit.read(CASE).loads
    p_mw = loads["p_mw"]
    edit(loads)
    with pytest.raises(ValueError, match="read-only"):
        p_mw *= 2
    loads["p_mw"] *= 2
    assert p_mw.tolist() == [10, 20]


def test_the_array_that_a_table_was_made_of_stays_writable():
    mine = np.zeros(2)
    table = pfkit.Table({"x": mine})
    table.remove(0)
    assert mine.flags.writeable


def test_the_copy_module_gives_a_copy_that_shares_nothing():
    net = pfkit.read(CASE)
    net.settings.controls = {"q_limits"}
    twin, loads = copy.copy(net), copy.copy(net.loads)
    twin.loads["p_mw"] *= 2
    loads["p_mw"] *= 2
    twin.settings.controls |= {"voltage_taps"}
    assert (net.loads["p_mw"].tolist(), net.settings.controls) == ([10, 20], {"q_limits"})


def test_a_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(pfkit.solve)) is pfkit.solve


def test_an_identifier_is_found_by_its_number():
    assert pfkit.read(CASE).loads.find(bus=2, id=2) == pfkit.read(CASE).loads.find(id="2 ") == 1


def test_a_read_only_file_is_not_replaced(tmp_path):
    (path := tmp_path / "base.raw").write_bytes(CASE)
    path.chmod(0o444)
    with pytest.raises(pfkit.PfkitError, match="read-only"):
        write_file(path, b"")
    assert path.read_bytes() == CASE


def test_a_row_with_more_values_than_names_is_a_warning():
    doc = pfkit.parse(b'{"network": {"load": {"fields": ["ibus", "pl"], "data": [[1, 5.0], [2, 1, 7.0]]}}}')
    assert ("warning", "load", 1) in [(d.severity, d.record, d.count) for d in doc.diagnostics]


def test_notes_cannot_crowd_out_a_warning():
    report = Report()
    for _ in range(limits.DIAGNOSTICS + 5):
        report.add(UNKNOWN_KEPT, "a note")
    report.add(GUESSED, "a warning")
    assert [d.code for d in report.diagnostics[limits.DIAGNOSTICS :]] == ["too-many-diagnostics", "guessed"]
