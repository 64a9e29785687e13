import json

import pytest

import pfkit
from tests.formats.psse.raw.cases import CORPUS, EVERY_RECORD, differences, errors, voltages, warnings

THREE_BUS = CORPUS / "rawx" / "three_bus.rawx"


def edited(**tables):
    case = json.loads(THREE_BUS.read_text())
    case["network"] |= {name: {"fields": rows[0], "data": rows[1:]} for name, rows in tables.items()}
    return json.dumps(case).encode()


def test_it_is_the_same_case_as_its_raw_twin():
    twin = pfkit.read(CORPUS / "raw" / "v30_names.raw")
    assert voltages(pfkit.read(THREE_BUS)) == pytest.approx(voltages(twin))


@pytest.mark.parametrize("options", [{"separators": (",", ":")}, {"indent": "\t", "sort_keys": True}])
def test_any_layout_of_the_json(options):
    case = json.loads(THREE_BUS.read_text()) | {"notes": [1, {"fields": {"deep": [[None]]}}]}
    content = json.dumps(case, **options).encode()
    assert differences(pfkit.read(THREE_BUS), pfkit.read(content)) == []
    assert pfkit.parse(content, engine="reference")["bus"]["name"].tolist() == ["SOURCE", '"YARD"', "TOWN"]


def test_custom_data_and_a_partial_data_set_are_written_again(tmp_path):
    net = pfkit.read(THREE_BUS, CORPUS / "rawx" / "three_bus_change.rawx")
    assert (net.loads["p_mw"].tolist(), net.loads["q_mvar"].tolist()) == ([20, 50, 2.5], [5, 15, 0])
    # Nothing is lost. A name has double quotes, and the case states no frequency.
    assert [found.code for found in pfkit.write(net, tmp_path / "out.rawx")] == ["other-reader", "assumed"]
    tables = json.loads((tmp_path / "out.rawx").read_text())["network"]
    buses = [dict(zip(tables["bus"]["fields"], row, strict=True)) for row in tables["bus"]["data"]]
    assert [(bus["metered:bool"], bus["lati:real"]) for bus in buses] == [
        (True, None),
        (False, 54.5),
        (None, None),
    ]
    assert tables["crews"] == {"fields": ["name", "size:int"], "data": [["North", 4]]}
    assert tables["caseid"]["data"][-1] == 2030
    assert "dropped" in {d.code for d in pfkit.write(net, tmp_path / "out.raw")}


def test_whole_numbers_as_one_release_misprints_them():
    net = pfkit.read(edited(swshunt=[["ibus", "vswlo", "n1", "b1"], [3, 0, 0.3e-6, 5.0]]))
    assert (net.switched_shunts["block1_steps"][0], warnings(net)) == (3, ["missing-data"])
    assert errors(edited(fixshunt=[["ibus", "stat"], [2, 0.5]]))[0].field == "stat"


@pytest.mark.parametrize(
    "table", [{"load": [["ibus", "qll"], [2, 1]]}, {"fixshunts": [["ibus", "bl"], [2, 1]]}]
)
def test_a_misspelt_name_is_warned_about(table):
    assert warnings(pfkit.read(edited(**table))) == ["ignored"]


def test_both_names_of_the_transfer_table():
    assert pfkit.read(edited(iatransfer=[["arfrom", "arto", "ptran"], [1, 2, 9.0]])).transfers["p_mw"] == [9]


def test_a_cut_file_is_refused_at_its_end():
    assert errors(THREE_BUS.read_bytes()[:-30])[0].code == "syntax"


def test_csv_files_change_a_case():
    net = pfkit.read(THREE_BUS, CORPUS / "rawx-csv" / "area.csv", CORPUS / "rawx-csv" / "peak_load.csv")
    assert (net.areas["tolerance_mw"][0], net.areas["name"][0]) == (5, "ONLY")
    assert net.unmodelled["psse.area.custom"]["company:char"][0] == "Valley Power, Ltd"
    assert (net.loads["p_mw"].tolist(), net.loads["q_mvar"].tolist()) == ([20, 47.5], [5, 15])


def test_the_heading_tells_the_table_of_a_nameless_csv_file():
    assert pfkit.read(THREE_BUS, b"ibus,jbus,xpu,rpu\n2,1,0.5,null\n").lines["x_pu"].tolist() == [0.5]
    assert "name the file" in errors(THREE_BUS, b"ibus,stat\n2,0\n")[0].message


def test_a_bad_csv_cell_is_placed():
    (error,) = errors(THREE_BUS, b"ibus,loadid,pl\n2,1,20\n3,1,much\n")
    assert (error.code, error.line, error.column) == ("bad-field", 3, 5)


@pytest.mark.parametrize("revision", ["comma", "semicolon", "tab"])
def test_a_folder_of_csv_files_is_the_whole_case(tmp_path, revision):
    net = pfkit.read(EVERY_RECORD)
    net.buses.set(0, name='=1+"2"')
    assert pfkit.write(net, tmp_path, format="rawx-csv", revision=revision) == []
    assert '"\'=1+""2"""' in (tmp_path / "bus.csv").read_text()
    assert differences(net, pfkit.read(tmp_path)) == []


def test_an_identifier_that_was_saved_as_a_number_still_matches():
    assert pfkit.read(THREE_BUS, b"ibus,loadid,pl\n2.0,1.0,21.0\n").loads["p_mw"].tolist() == [21, 45]


@pytest.mark.parametrize(
    "saved",
    [
        b'"ibus";"loadid";"pl"\n"3";"1";"47,5"\n"";"";""\n',
        b"sep=;\nibus;loadid;pl\n3;1;47,5\n",
        b"ibus\tloadid\tpl\n3\t1\t47.5\n\t\t\n",
    ],
)
def test_a_table_as_spreadsheets_save_it(saved):
    assert pfkit.read(THREE_BUS, saved).loads["p_mw"].tolist() == [20, 47.5]


def test_a_mark_between_thousands_is_not_taken_for_a_decimal_one():
    (error,) = errors(THREE_BUS, b"ibus;loadid;pl\n2;1;1.200\n3;1;47,5\n")
    assert "thousands" in error.message


def test_no_table_of_a_folder_is_passed_over_in_silence(tmp_path):
    pfkit.write(pfkit.read(THREE_BUS), tmp_path, format="rawx-csv")
    (tmp_path / "load.csv").rename(tmp_path / "Load.CSV")
    assert pfkit.read(tmp_path).loads["p_mw"].tolist() == [20, 45]
    (tmp_path / "Load.CSV").rename(tmp_path / "loads.csv")
    assert [d.path for d in pfkit.read(tmp_path).diagnostics if d.code == "ignored"] == [
        str(tmp_path / "loads.csv")
    ]
    for content, cause in ((b"", "is empty"), (b"Winter loads\nibus,pl\n2,20\n", "remove any title")):
        (tmp_path / "load.csv").write_bytes(content)
        assert cause in errors(tmp_path)[0].message
