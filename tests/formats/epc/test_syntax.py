"""The text of an EPC file: its groups, continuations, placeholders, layouts and edits."""

import gzip

import pytest
from pytest import approx

import pfkit
from tests.formats.epc.cases import BUSES, CORPUS, branch, read, text, transformer, warnings

EVERY_RECORD = (CORPUS / "every_record.epc").read_bytes()


def values(document):
    return {kind: repr(table.rows()) for kind, table in document.tables.items() if kind != "end"}


def error_of(content):
    with pytest.raises(pfkit.PfkitError) as raised:
        pfkit.read(content)
    return raised.value.diagnostics[0]


@pytest.mark.parametrize(
    "path", sorted(set(CORPUS.glob("*.epc")) - set(CORPUS.glob("broken*"))), ids=lambda p: p.stem
)
def test_both_engines_give_the_same_tree(path):
    assert values(pfkit.parse(path)) == values(pfkit.parse(path, engine="reference"))


def test_the_corpus_uses_every_record_kind():
    documents = [pfkit.parse(CORPUS / name) for name in ("every_record.epc", "undescribed.epc")]
    assert [kind for kind in documents[0].tables if not any(len(d[kind]) for d in documents)] == []


@pytest.mark.parametrize(
    "saved",
    [
        lambda t: t.replace(b"\n", b"\r\n"),
        lambda t: t.replace(b"\n", b"\r"),
        lambda t: t.replace(b"\n", b"  \n"),
        lambda t: t.replace(b" : ", b"\t:\t"),
        lambda t: t.replace(b" /\n", b"/\n# between the lines of a record\n\n"),
        lambda t: t.replace(b" data", b"  DATA").replace(b"branch", b"BRANCH").replace(b"\nend", b"\nEND"),
        lambda t: t.replace(b"0.004 0.040", b"4.0D-3 4.000000E-002"),
        lambda t: t.decode().encode("utf-16"),
        lambda t: gzip.compress(t.rstrip()),
    ],
)
def test_the_way_of_saving_changes_nothing(saved):
    content = saved(EVERY_RECORD)
    document = pfkit.parse(content)
    assert values(document) == values(pfkit.parse(EVERY_RECORD))
    assert bytes(document) == content


def test_a_title_keeps_slashes_and_blank_lines_but_not_comments():
    net = pfkit.read(b"title\n/\n\n# skipped\nend of year\n!\n" + text())
    assert net.title == "/\n\nend of year"


def test_a_missing_end_of_the_comments_does_not_hide_the_system_base():
    error = error_of(b"comments\nno end\n" + text("sbase 50"))
    assert (error.code, error.line) == ("syntax", 3)


def test_names_may_hold_slashes_colons_and_apostrophes():
    net = read(bus='1 "A/B: O\'X /" 230.0 : 0 1.0 1.0 0.0')
    assert net.buses["name"].tolist() == ["A/B: O'X /"]


def test_buses_are_found_by_name_and_voltage():
    buses = '1 "A" 229.9970 : 0\n2 "A" 115.0 : 1\n3 "C" 115.0 : 1'
    net = read(
        bus=buses, branch=['! "A" 115.00 ! "C" ! ! ! "" : 1 0 0.1', '! "A" 230.00 3 ! ! ! ! "" : 1 0 0.1']
    )
    assert net.lines[["from_bus", "to_bus", "circuit"]].rows() == [
        {"from_bus": 2, "to_bus": 3, "circuit": "1"},
        {"from_bus": 1, "to_bus": 3, "circuit": "1"},
    ]


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        ('! "A" !', "more than one"),
        ('! "A" 69.0', "no bus 'A' at 69"),
        ("! ! !", "neither"),
        ("9 ! !", "no bus 9"),
    ],
)
def test_a_bus_that_cannot_be_told_is_an_error_at_its_line(reference, cause):
    error = error_of(text(bus='1 "A" 230.0 : 0\n2 "A" 115.0 : 1', load=f'{reference} "1" "" : 1 5.0'))
    assert (error.code, error.line) == ("unknown-bus", 8)
    assert cause in error.message


def test_a_voltage_that_contradicts_the_number_is_reported():
    assert warnings(read(load='2 "B" 115.0 "1" "" : 1 5.0').diagnostics) == [("guessed", "bkv")]


def test_a_file_that_was_cut_short_says_so():
    content = text().replace(b"bus data", b"bus data [6]").removesuffix(b"end\n")
    assert warnings(pfkit.read(content).diagnostics) == [("incomplete", None), ("incomplete", "count")]


def test_what_is_passed_over_is_reported():
    found = [
        (d.code, d.line) for d in pfkit.read(CORPUS / "undescribed.epc").diagnostics if d.severity != "note"
    ]
    assert found == [("not-modelled", 4), ("not-modelled", 6), ("ignored", 8)]


def test_twelve_owners_move_the_ohms_flag():
    net = pfkit.read(CORPUS / "owners12.epc")
    assert net.revision == "owners12"
    assert net.lines["x_pu"] == approx([19.044 / (138**2 / 100)])


def test_twelve_owners_are_told_from_transformers_too():
    fields = transformer(2, 3).split(" : ")[1].split()
    record = '2 ! ! 3 ! ! "1" "" : ' + " ".join([*fields[:65], *["0", "0.000"] * 4, "0 0.0 0.0 15.0"])
    net = read(transformer=record)
    assert (net.revision, net.transformers["w2_angle_deg"][0]) == ("owners12", 15.0)


def test_a_later_layout_of_the_same_length_is_not_twelve_owners():
    net = read(branch=branch(1, 2) + " 0 0 0 0 90.000 0 0.000 0 0.000")
    assert net.revision == "standard"
    assert [d.code for d in net.diagnostics] == ["unknown-kept"]


def test_the_powerio_layout_has_its_own_places():
    net = pfkit.read(CORPUS / "powerio.epc")
    unit = net.generators.row(0)
    assert (unit["id"], unit["regulated_bus"], unit["v_set_pu"]) == ("1", -1, approx(20.8 / 20))
    assert (net.transformers["w1_angle_deg"][0], net.transformers["w1_ratio_pu"][0]) == (-30, 0.975)
    assert warnings(net.diagnostics) == []


def test_setting_a_field_changes_only_that_field():
    document = pfkit.parse(EVERY_RECORD)
    document["transformer"].set(0, vnomp=225.5)
    document["bus"].set(3, name="NEW TOWN")
    expected = EVERY_RECORD.replace(b"  230.0 69.0 0.0", b"  225.5 69.0 0.0").replace(
        b'4 "TOWN"    115.00 :', b'4 "NEW TOWN" 115.00 :'
    )
    assert bytes(document).split() == expected.split()


def test_setting_a_placeholder_or_an_absent_field():
    document = pfkit.parse(EVERY_RECORD)
    document["branch"].set(5, ck="2", ohms=1)
    again = pfkit.parse(bytes(document))["branch"].row(5)
    assert (again["ck"], again["ohms"], again["x"], again["f_name"]) == ("2", 1, 0.05, "GATE")


def test_appending_and_removing_keep_the_counts_true():
    document = pfkit.parse(EVERY_RECORD)
    document["load"].append(bus=7, id="2", p=3.5)
    document["branch"].remove(0)
    again = pfkit.parse(bytes(document))
    assert (again["load_heading"]["count"][0], again["branch_heading"]["count"][0]) == (4, 5)
    assert (again["load"]["p"].tolist(), again["branch"]["f_bus"][0]) == ([260, 90, 8, 3.5], 2)


@pytest.mark.parametrize("heading", [b"load data [ 0] id\n", b""], ids=["empty", "missing"])
def test_appending_the_first_record_of_a_group(heading):
    document = pfkit.parse(text(bus=BUSES).replace(b"end\n", heading + b"end\n"))
    document["load"].append(bus=2, p=3.5)
    net = pfkit.read(bytes(document))
    assert (net.loads["bus"].tolist(), net.loads["p_mw"].tolist(), len(net.buses)) == ([2], [3.5], 4)
    assert warnings(net.diagnostics) == []
