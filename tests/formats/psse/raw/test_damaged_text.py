"""RAW text that a spreadsheet, a mail program, another writer or a slip of the hand has changed."""

import pytest

import pfkit
from tests.formats.psse.raw.cases import CORPUS, FIVE_BUS, errors, raw33, read33, warnings

CASE = {"load": "2,'1',1,1,1,100.0,20.0", "generator": "1,'1'", "branch": "1,2,'1',0.0,0.1\n2,3,'1',0.0,0.1"}
COMPANIONS = ("seq", "gic", "har", "rop", "iec", "gcp")


def corpus_files(*formats):
    paths = (path for format in formats for path in (CORPUS / format).glob(f"*.{format}"))
    return sorted(path for path in paths if not path.name.startswith("broken"))


def padded(content):
    return b"".join(line + b",,,,,,,\r\n" for line in content.splitlines())


def warned_lines(net):
    return [(d.code, d.line) for d in net.diagnostics if d.severity == "warning"]


def line_of(text, content):
    return 1 + content[: content.index(text.encode())].count(b"\n")


@pytest.mark.parametrize(
    "path", [p for p in corpus_files("raw") if "change" not in p.name], ids=lambda p: p.name
)
def test_commas_at_the_ends_of_lines_state_nothing(path):
    plain, saved = pfkit.read(path), pfkit.read(padded(path.read_bytes()), format="raw")
    assert (saved.revision, warnings(saved)) == (plain.revision, warnings(plain))
    assert len(pfkit.diff(plain, saved)) == 0


@pytest.mark.parametrize("path", corpus_files(*COMPANIONS), ids=lambda path: path.name)
def test_commas_at_the_ends_of_a_companion_s_lines_state_nothing(path):
    plain = pfkit.parse(path)
    saved = pfkit.parse(padded(path.read_bytes()), format=plain.format)
    assert saved.revision == plain.revision
    for kind in plain.tables.keys() - {"end", "unknown", "setting"}:
        assert len(saved[kind]) == len(plain[kind]), kind
        for name in set(plain[kind].columns) - {"line"}:
            assert str(saved[kind][name].tolist()) == str(plain[kind][name].tolist()), (kind, name)


def test_padding_does_not_undo_a_setting():
    content = b"0,100.0,35\n\n\nGENERAL, THRSHZ=0.002,,,\nSOLVER, FNSL, ACTAPS=1,,,\n0\n1,'A',230.0,3\n0\nQ\n"
    document = pfkit.parse(content, format="raw")
    assert (document["general"]["thrshz"][0], document["solver"]["actaps"][0]) == (0.002, 1)


def test_a_blank_row_is_skipped_but_a_winding_of_defaults_is_not():
    transformer = ",,,\n1,2,3,'1'\n0,0.1,100,0,0.1,100,0,0.1,100\n1.05\n,,,\n,,,\n,,,"
    net = read33(load=",,,\n2,'1',1,1,1,80.0\n,,,", transformer=transformer)
    assert (net.loads["p_mw"].tolist(), net.transformers["w1_ratio_pu"].tolist()) == ([80], [1.05])


def test_a_padded_table_may_run_over_lines():
    table = "1, 0.9,1.1,0,,,\n1.0,1.0,0, 1.1,0.9,0,,,\n0,0,0,,,\n"
    content = "0,100.0,35\n\n\n0\n1,'A',230.0,3\n" + "0\n" * 10 + table + "0\nQ\n"
    assert pfkit.parse(content.encode(), format="raw")["impcor"]["tap"].tolist() == [0.9, 1.0, 1.1]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("quoted", ["\u20181\u2019", "\u201c1\u201d", "1\u2019", "\xab1\xbb"])
def test_typographic_quotes_are_refused(quoted, encoding):
    content = raw33(load=f"2,{quoted},1,1,1,80.0").decode().encode(encoding)
    [error] = errors(content, format="raw")
    assert (error.record, error.field, "typographic" in error.message) == ("load", "loadid", True)


def test_typographic_quotes_are_refused_in_a_companion():
    content = "1, 100.0, 35\n0\n1,\u20181\u2019,0.0,0.2\n0\nQ\n".replace("100.0, ", "").encode()
    with pytest.raises(pfkit.PfkitError, match="typographic"):
        pfkit.parse(content, format="seq")


def test_a_typographic_apostrophe_may_stand_inside_plain_quotes():
    assert read33(bus="1,'JONES\u2019',230.0,3").buses["name"].tolist() == ["JONES\u2019"]


def test_an_identifier_that_is_too_long_is_warned_about():
    net = read33(**CASE | {"load": "2,'PV1',1,1,1,30.0"})
    assert (net.loads["id"].tolist(), warned_lines(net)) == (["PV1"], [("guessed", 8)])


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize(
    ("section", "damaged", "numbers"),
    [
        ("zone", "1,'NORTH", [1, 2]),
        ("zone", "1,\u2018NORTH\u2019", [1, 2]),
        ("zone", "l,'NORTH'", [2]),
        ("owner", ",'NOBODY'", [2]),
        ("owner", "owners as of last May", [2]),
        ("area", "1,0,0.0,10.0,'NORTH", [1, 2]),
    ],
)
def test_a_damaged_name_record_is_a_warning(section, damaged, numbers, engine):
    sound = "2,0,0.0,10.0,'SOUTH'" if section == "area" else "2,'SOUTH'"
    content = raw33(**CASE, **{section: f"{damaged}\n{sound}"})
    document = pfkit.parse(content, format="raw", engine=engine)
    net = pfkit.lower(document)
    assert warned_lines(net) == [("ignored", line_of(damaged, content))]
    assert document[section][f"i{section}"].tolist() == numbers
    assert net.tables[f"{section}s"]["name"].tolist() == [""] * (len(numbers) - 1) + ["SOUTH"]
    assert bytes(document) == content


def test_a_damaged_name_record_of_rawx_is_a_warning():
    tables = '"bus":{"fields":["ibus","ide"],"data":[[1,3]]},"zone":{"fields":["izone"],"data":[["x"],[2]]}'
    document = pfkit.parse(('{"network":{' + tables + "}}").encode())
    assert (document["zone"]["izone"].tolist(), warnings(document)) == ([2], ["ignored"])


@pytest.mark.parametrize("damage", [{"area": "1,0,1OO.0,10.0,'A'"}, {"owner": "'SVC',2,0,1,0.0,0.0,1.02"}])
def test_damage_that_may_change_the_power_flow_is_an_error(damage):
    assert [error.code for error in errors(raw33(**CASE, **damage), format="raw")] == ["bad-field"]


@pytest.mark.parametrize("remark", ["# summer peak", "  ! 3,'1',1,1,1,5.0", "*** new ***"])
def test_a_remark_between_records_is_a_warning(remark):
    net = read33(**CASE | {"load": f"{remark}\n{CASE['load']}"})
    assert (net.loads["p_mw"].tolist(), warned_lines(net)) == ([100], [("ignored", 8)])


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize(
    "device",
    [
        "'G','m',1,2,0,2,1,1,1,1,2\n1.5,2.5\n0\n'A'",
        "'G' 'm' 1 2 0 0 2 0 1 1 2\n7 8",
        "'G','m',1,2,,0,0,0,1,1,2",
    ],
)
def test_a_gne_device_with_a_spare_bus_is_a_warning(device, engine):
    content = raw33(**CASE, gne=f"{device}\n'H','m',1,2,0,1,0,0,1,2\n5")
    document = pfkit.parse(content, format="raw", engine=engine)
    assert document["gneintg"]["value"].tolist() == [5]
    assert warned_lines(pfkit.lower(document)) == [("not-modelled", line_of("'G'", content))]


@pytest.mark.parametrize("first_record", ["9,'A',230.0,1", "0 / END OF BUS DATA", "GENERAL, THRSHZ=0.002"])
def test_a_record_in_place_of_a_title_is_pointed_at(first_record):
    content = raw33(**CASE).replace(b"TITLE\n\n", f"TITLE\n{first_record}\n".encode())
    assert warned_lines(pfkit.read(content, format="raw")) == [("guessed", 3)]


def test_a_stated_revision_stands_if_the_file_can_be_read_with_it():
    old_buses = "1,'A',230.0,3,0,0,1,1,1.0,0.0,1\n2,'B',230.0,1,0,0,1,1,1.0,0.0,1"
    net = read33(bus=old_buses, generator="1,'1'", branch="1,2,'1',0.0,0.1")
    assert (net.revision, warnings(net)) == (33, ["wrong-revision"])


def test_a_long_identifier_does_not_make_a_load_a_bus():
    change = b"1,100.0,33\n\n\n0\n2,'PV1',1,1,1,30.0,5.0\n0\nQ\n"
    net = pfkit.read(raw33(**CASE), change, format="raw")
    assert (net.loads["p_mw"].tolist(), net.buses["base_kv"].tolist()) == ([100, 30], [230, 115, 13.8])


@pytest.mark.parametrize("circuit", ["'9'", "9"])
def test_a_change_of_one_branch_is_not_taken_for_another_revision(circuit):
    change = "1,100.0,35\n\n\n" + "0\n" * 5 + f"1,2,{circuit},0.0,0.2\n" + "0\n" * 3 + "Q\n"
    net = pfkit.read(FIVE_BUS, change.encode())
    assert (net.lines["x_pu"][-1], warnings(net)) == (0.2, [])


@pytest.mark.parametrize("between", ["# a remark", ",,,"])
def test_a_skipped_line_does_not_change_how_the_next_is_read(between):
    content = "0,100.0,35\n\n\n0\n1,'A',230.0,3\n" + "0\n" * 16 + f"{between}\nSVC,1,0,1\n0\nQ\n"
    assert pfkit.parse(content.encode(), format="raw")["facts"]["name"].tolist() == ["SVC"]


def test_a_date_or_a_zero_may_be_a_title():
    content = raw33(**CASE).replace(b"TITLE\n\n", b" 00/00/01  100.0\n 0\n")
    assert warnings(pfkit.read(content, format="raw")) == []
