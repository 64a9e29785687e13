import copy
import gzip
import io
import json
import pickle

import numpy as np
import pytest

import pfkit
from pfkit.syntax.editing import editor

CASE = b"""0, 100.0, 33 / a comment
title

    1,'NORTH       ', 230.0000,3 / the swing bus
    2,'SOUTH       ', 230.0000,1
0 / END OF BUS DATA
    2,'1 ',1,  1,  1,  1200.000,   360.000 / first
@! between
    2,'2 ',1,  1,  1,    50.000,    10.000
0 / END OF LOAD DATA
0 / END OF FIXED SHUNT DATA
1 '1' 10.0
0 / END OF GENERATOR DATA
1,2,'1',1.00000E-02,1.00000E-01
Q
""".replace(b"\n", b"\r\n")


@pytest.fixture(params=["at once", "deferred"])
def doc(request, monkeypatch):
    if request.param == "deferred":
        monkeypatch.setattr(editor, "_PARSED_AT_ONCE_BYTES", 0)
    return pfkit.parse(CASE)


@pytest.mark.parametrize(
    ("kind", "fields", "old", "new"),
    [
        ("load", {"pl": 120.5}, b"  1200.000", b"   120.500"),
        ("load", {"pl": 12345678.125}, b",  1200.000", b",12345678.125"),
        ("load", {"pl": 0.12345}, b"  1200.000", b"   0.12345"),
        ("acline", {"xpu": 0.25}, b"1.00000E-01", b"2.50000E-01"),
        ("bus", {"name": "EAST"}, b"'NORTH       '", b"'EAST        '"),
        ("bus", {"name": "O'NEIL"}, b"'NORTH       '", b'"O\'NEIL      "'),
        ("bus", {"zone": 4}, b",3 / the", b",3, , 4 / the"),
        ("generator", {"qg": 2.5}, b"1 '1' 10.0", b"1 '1' 10.0 2.5"),
        ("caseid", {"title2": "second, with / marks"}, b"title\r\n", b"title\r\nsecond, with / marks"),
    ],
)
def test_setting_changes_one_field_in_its_own_manner(doc, kind, fields, old, new):
    doc[kind].set(0, **fields)
    assert doc[kind].row(0).items() >= fields.items()
    assert bytes(doc) == CASE.replace(old, new)


def test_a_whole_column_and_a_mask(doc):
    loads = doc["load"]
    loads["pl"] = loads["pl"] * 2
    loads.set(loads["loadid"] == "2", pl=7, stat=0)
    assert pfkit.parse(bytes(doc))["load"][["pl", "stat"]].rows() == [
        {"pl": 2400, "stat": 1},
        {"pl": 7, "stat": 0},
    ]


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"ql": 1.0, "loadid": "ABC"}, "loadid"),
        ({"area": 1.5}, "area"),
        ({"pl": np.inf}, "pl"),
        ({"loadid": "\n"}, "loadid"),
        ({"pl": "x"}, "pl"),
        ({"pl": 10**400}, "pl"),
    ],
)
def test_a_value_that_does_not_fit_is_refused_and_nothing_changes(doc, fields, named):
    with pytest.raises(pfkit.PfkitError) as caught:
        doc["load"].set(0, **fields)
    assert caught.value.diagnostics[0].field == named
    assert (bytes(doc), doc["load"]["ql"][0]) == (CASE, 360)


def test_an_edit_that_would_shift_the_structure_is_refused(doc):
    with pytest.raises(pfkit.PfkitError, match="bad-edit"):
        doc["caseid"].set(0, title1="@! now a comment")
    assert bytes(doc) == CASE


def test_columns_and_selections_are_read_only(doc):
    with pytest.raises(ValueError, match="read-only"):
        doc["load"]["pl"][0] = 1
    with pytest.raises(TypeError, match="selection"):
        doc["load"][[0]].set(0, pl=1)


def test_removing_keeps_the_comment_lines_around(doc):
    doc["load"].remove(0)
    assert bytes(doc) == CASE.replace(b"    2,'1 ',1,  1,  1,  1200.000,   360.000 / first\r\n", b"")


@pytest.mark.parametrize("format", ["raw", "rawx", "epc", "matpower", "cdf", "ipf"])
def test_many_records_take_no_more_parses_than_one(format, tmp_path, monkeypatch):
    pfkit.write(pfkit.read("corpus/raw/five_bus.raw"), tmp_path / "case", format=format)
    together = pfkit.parse(tmp_path / "case", format=format)
    singly, splices, spliced = together.copy(), [], editor._spliced
    monkeypatch.setattr(editor, "_spliced", lambda *arguments: splices.append(1) or spliced(*arguments))
    kind = max((name for name in together.tables if name != "cost"), key=lambda name: len(together[name]))
    old = together[kind][[0, 1, 2, 1, 0, 2]]
    fields = {name: old[name] for name in old if old.given(name).all()}
    together[kind].append(**fields)
    for_all = len(splices)
    for row in range(len(old)):
        singly[kind].append(**{name: values[row] for name, values in fields.items()})
    assert 0 < for_all * len(old) <= len(splices) - for_all
    added = pfkit.parse(bytes(together), format=format)[kind]
    assert repr(added.rows()) == repr(singly[kind].rows())
    assert len(added) == len(pfkit.parse(tmp_path / "case", format=format)[kind]) + len(old)


def test_appended_arrays_line_up_and_share_single_values(doc):
    doc["bus"].append(ibus=np.array([30, 400]), name=["WEST", "EAST"], baskv=69, ide=1)
    lines = b"   30,'WEST        ',  69.0000,1\r\n  400,'EAST        ',  69.0000,1\r\n"
    assert bytes(doc) == CASE.replace(b"0 / END OF BUS", lines + b"0 / END OF BUS")


def test_appended_arrays_go_to_their_own_parents(doc):
    doc["ntermdc"].append(name=["A", "B"], vconv=1)
    doc["ntermdcbus"].append(name=["B", "B", "A"], idc=[1, 2, 3])
    assert doc["ntermdcbus"]["name"].tolist() == ["A", "B", "B"]
    assert doc["ntermdcbus"]["idc"].tolist() == [3, 1, 2]
    assert doc["ntermdc"]["ndcbs"].tolist() == [1, 2]


def test_one_bad_row_refuses_the_whole_append(doc):
    with pytest.raises(pfkit.PfkitError, match="MUCH TOO LONG"):
        doc["bus"].append(ibus=[7, 8, 9], name=["A", "B", "A NAME THAT IS MUCH TOO LONG"])
    with pytest.raises(pfkit.PfkitError, match="bad-edit"):
        doc["bus"].append(ibus=[7, 0, 9])
    with pytest.raises(ValueError, match="2 values for 3 rows"):
        doc["bus"].append(ibus=[7, 8, 9], baskv=[1, 2])
    doc["bus"].append(ibus=[], baskv=69)
    assert bytes(doc) == CASE


def test_an_appended_record_lines_up_with_the_one_above(doc):
    doc["bus"].append(ibus=30, name="WEST", baskv=69, ide=1)
    last = b"    2,'SOUTH       ', 230.0000,1\r\n"
    assert bytes(doc) == CASE.replace(last, last + b"   30,'WEST        ',  69.0000,1\r\n")


@pytest.mark.parametrize(("kind", "fields"), [("fixshunt", {"ibus": 2, "bl": 5.0}), ("zone", {"izone": 3})])
def test_appending_to_an_empty_or_absent_section(doc, kind, fields):
    doc[kind].append(**fields)
    again = pfkit.parse(bytes(doc))
    assert again[kind].row(0).items() >= fields.items()
    assert [len(again[other]) for other in ("bus", "load", "generator", "acline")] == [2, 2, 1, 1]


def test_counts_follow_their_records(doc):
    doc["ntermdc"].append(name="DC", vconv=1)
    doc["ntermdcbus"].append(name="DC", idc=1)
    doc["ntermdcbus"].append(idc=2)
    assert doc["ntermdc"]["ndcbs"].tolist() == [2]
    doc["ntermdcbus"].remove(0)
    assert (doc["ntermdc"]["ndcbs"].tolist(), doc["ntermdcbus"]["idc"].tolist()) == ([1], [2])


def test_a_required_field_is_named(doc):
    with pytest.raises(pfkit.PfkitError, match="jbus"):
        doc["acline"].append(ibus=1, xpu=0.1)


def test_a_matrix_stays_rectangular():
    doc = pfkit.parse(b"mpc.baseMVA = 100;\nmpc.gen = [\n\t1\t9\t0\t5\t-5\t1\t100\t1\t20\t0\t7;\n];\n")
    given = dict(list(doc["gen"].row(0).items())[:10])
    doc["gen"].append(**given)
    doc["gen"].set(1, **{doc["gen"].columns[12]: 3.0})
    assert [len(line.split()) for line in bytes(doc).splitlines()[2:4]] == [13, 13]


@pytest.mark.parametrize("row", [b"1 2 0 0.1 0 0 0 0 0 0 1", b"\n1 2 0 0.1 0 0 0 0 0 0 1; "])
def test_appending_to_a_matrix_whose_bracket_closes_on_its_last_row(row):
    doc = pfkit.parse(b"mpc.branch = [" + row + b"]; % lines\n", format="matpower")
    doc["branch"].append(**dict(list(doc["branch"].row(0).items())[:11], t_bus=3))
    assert pfkit.parse(bytes(doc), format="matpower")["branch"]["t_bus"].tolist() == [2, 3]
    assert bytes(doc).endswith(b"]; % lines\n")


@pytest.mark.parametrize(("revision", "factor"), [(33, {"refact": 2}), (35, {"refact": 2, "imfact": 0.5})])
def test_a_correction_table_is_built_point_by_point(revision, factor):
    doc = pfkit.parse(f"0, 100, {revision}\n\n\n".encode(), format="raw")
    doc["impcortable"].append(itable=4)
    for tap in (0.9, 1.1):
        doc["impcor"].append(tap=tap, **factor)
    points = pfkit.parse(bytes(doc), format="raw")["impcor"][["itable", "tap", *factor]].rows()
    assert points == [{"itable": 4, "tap": tap, **factor} for tap in (0.9, 1.1)]


def test_a_first_inner_record_keeps_the_blank_fields_of_its_parent():
    doc = pfkit.parse(b"GICFILEVRSN=4\n" + b"0\n" * 5 + b"'SEA', , , 0.25, -1\n")
    doc["layer"].append(resistivity=50, thickness=2)
    again = pfkit.parse(bytes(doc))
    assert [again[kind]["resistivity"].tolist() for kind in ("layer", "halfspace")] == [[50], [0.25]]


def test_a_named_table_with_no_fields_can_be_filled():
    doc = pfkit.parse(b'{"network": {"zone": {"fields": [], "data": []}}}')
    doc["zone"].append(izone=2, zoname="A")
    assert json.loads(bytes(doc))["network"]["zone"] == {"fields": ["izone", "zoname"], "data": [[2, "A"]]}


@pytest.mark.parametrize(
    "groups",
    [
        '"network": {}',
        '"network": {"bus": {"fields": ["ibus"], "data": [[1]]}}',
        '"network": {}, "harmonics": {"load": {"fields": [], "data": []}}',
        '"harmonics": {}, "network": {"bus": {"fields": ["ibus"], "data": [[1]]}}',
    ],
)
def test_a_new_named_table_goes_into_its_own_group(groups):
    doc = pfkit.parse(f"{{{groups}}}".encode(), format="rawx")
    doc["zone"].append(izone=2)
    doc["harmonics.indmach"].append(ibus=1)
    found = json.loads(bytes(doc), object_pairs_hook=_without_repeats)
    assert found["network"]["zone"] == {"fields": ["izone"], "data": [[2]]}
    assert found["harmonics"]["indmach"] == {"fields": ["ibus"], "data": [[1]]}


def _without_repeats(pairs):
    assert len(dict(pairs)) == len(pairs)
    return dict(pairs)


def test_a_column_taken_earlier_keeps_its_values(doc):
    base, first = doc["load"]["pl"], doc["load"][[0]]
    for scale in (2, 3):
        doc["load"]["pl"] = base * scale
    assert pfkit.parse(bytes(doc))["load"]["pl"].tolist() == [3600, 150]
    assert (base.tolist(), first["pl"].tolist()) == ([1200, 50], [1200])


def test_a_mistake_in_a_later_field_undoes_the_earlier_and_no_more(doc):
    doc["load"].set(1, ql=11.0)
    with pytest.raises(ValueError, match="ql has 3 values for 2 rows"):
        doc["load"].set([0, 1], pl=1.0, loadid="9", ql=[1, 2, 3])
    assert bytes(doc) == CASE.replace(b"10.000", b"11.000")


def test_a_refused_edit_leaves_the_very_bytes_of_a_compressed_file():
    packed = gzip.compress(CASE, compresslevel=1, mtime=7)
    doc = pfkit.parse(packed)
    with pytest.raises(pfkit.PfkitError):
        doc["load"].set(0, pl=1.0, loadid="ABC")
    assert bytes(doc) == packed


@pytest.mark.parametrize("twin_of", [copy.copy, copy.deepcopy, lambda doc: pickle.loads(pickle.dumps(doc))])
def test_a_copy_has_the_edits_so_far_and_shares_no_later_one(doc, twin_of):
    doc["load"].set(0, pl=1.0)
    twin = twin_of(doc)
    twin["load"].set(1, pl=2.0)
    assert [pfkit.parse(bytes(each))["load"]["pl"].tolist() for each in (doc, twin)] == [[1, 50], [1, 2]]


def test_a_pickle_holds_the_text_and_not_the_grammar():
    pickled = pickle.dumps(pfkit.parse(CASE, engine="reference"))
    assert len(pickled) < 4 * len(CASE) + 2000
    assert bytes(pickle.loads(pickled)) == CASE


def test_the_name_says_whether_a_copy_is_compressed(tmp_path):
    pfkit.parse(CASE).write(tmp_path / "case.raw.gz")
    assert gzip.decompress((tmp_path / "case.raw.gz").read_bytes()) == CASE
    pfkit.parse(tmp_path / "case.raw.gz").write(tmp_path / "case.raw")
    assert (tmp_path / "case.raw").read_bytes() == CASE


def test_writing_to_a_binary_file(doc):
    doc.write(file := io.BytesIO())
    assert file.getvalue() == CASE


def test_a_large_file_refuses_at_once_a_number_that_would_run_into_its_neighbour(monkeypatch):
    monkeypatch.setattr(editor, "_PARSED_AT_ONCE_BYTES", 0)
    card = b"   2    3  1  1 1 0     0.015      0.09".ljust(96) + b"1    1.1"
    doc = pfkit.parse(b"BRANCH DATA \n" + card + b"\n", format="cdf", revision="tape")
    with pytest.raises(pfkit.PfkitError, match="bad-edit"):
        doc["branch"].set(0, max_tap=1334.36)


def test_a_card_cannot_outgrow_a_file_of_fixed_records():
    cards = [
        b"BS    DAM     230.N1",
        b"B     TOWN    230.N1",
        b"L     DAM     230. TOWN    230.              0.1",
    ]
    content = b"".join(card.ljust(80) for card in cards)
    doc = pfkit.parse(content, format="ipf")
    with pytest.raises(pfkit.PfkitError, match="bad-edit"):
        doc["line"].set(0, thermal=900)
    assert bytes(doc) == content
    doc["line"].set(0, x=0.25)
    assert (len(bytes(doc)), pfkit.parse(bytes(doc), format="ipf")["line"]["x"][0]) == (240, 0.25)
