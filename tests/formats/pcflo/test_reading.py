import csv
import io
import shutil

import numpy as np
import pytest

import pfkit
from tests.formats.pcflo.cases import BUSES, CASES, CORPUS, LINE, contents, read, refusal

FILES = [path for case in CASES for path in sorted((CORPUS / case).glob("*.[cC][sS][vV]"))]


@pytest.mark.parametrize("case", CASES)
def test_the_corpus_reads_without_remarks(case):
    assert not pfkit.read(CORPUS / case).diagnostics


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_file_is_told_by_its_content_and_both_engines_agree(path):
    compiled, reference = (pfkit.parse(path.read_bytes(), engine=e) for e in ("compiled", "reference"))
    assert compiled.format == "pcflo" and path.name.lower().startswith(compiled.revision.partition("-")[0])
    assert bytes(compiled) == path.read_bytes()
    assert all(repr(table.rows()) == repr(reference[kind].rows()) for kind, table in compiled.tables.items())


def test_percent_and_signs_in_the_admittance_matrix(tmp_path):
    net = read(
        tmp_path,
        "1,A,1,0,0,0,0,1.0\n2,B,3,0,0,0,0,0,-15\n",
        "1,2,1,0,0.1,8\n1,2,2,0,0.2,0,0,0,0,0,1.05,30\n,2,1,3,4,6\n1,,1,0,5,0,0,0,0,0,2\n",
    )
    tap = 1.05 * np.exp(1j * np.radians(30))
    expected = [
        [-10j + 0.04j - 5j / 1.05**2 - 0.2j / 4, 10j + 5j / tap.conjugate()],
        [10j + 5j / tap, -10j + 0.04j - 5j + 0.15j + 1 / (3 + 4j) + 0.03j],
    ]
    assert net.ybus().toarray() == pytest.approx(np.array(expected))


def test_every_control_of_a_load_flow_holds_its_target():
    net = pfkit.read(CORPUS / "valley")
    solution = pfkit.solve(net)
    buses, areas = solution.buses, solution.areas
    assert net.lines["circuit"].tolist()[:2] == ["1", "2"]
    assert net.lines["from_loss_share"].tolist() == [0, 0, 0.5, 0]
    assert buses["vm_pu"][1] == pytest.approx(1.01)
    assert buses["vm_pu"][4] == pytest.approx(1.0, abs=0.00625)
    assert buses["generation_mw"][4] == 5
    assert solution.transformers["p_from_mw"][2] == pytest.approx(35, abs=0.05)
    assert areas["export_mw"][areas.find(2)] == pytest.approx(-60, abs=0.1)


@pytest.mark.parametrize(
    ("flags", "off"),
    [
        ("T,F,F,F", {"remote_voltage"}),
        ("f,true,F,F", {"area_interchange"}),
        (",,.TRUE.,T,0,0", {"q_limits", "voltage_taps"}),
    ],
)
def test_options_turn_controls_off(tmp_path, flags, off):
    every = read(tmp_path).settings.controls
    net = read(tmp_path, options=f"Case 5, summer,,\n2,T,0.5,1.2,0.005,5E-06,{flags}\n")
    assert (every - net.settings.controls, net.title, len(net.studies)) == (off, "Case 5, summer", 0)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("2,F,,,,,,,,,,", {"kind": "short_circuit", "diagonal_only": False}),
        ("2,T,0.5,1.2,0.005,5E-06,25,2,0,15,,,,,", {"kind": "harmonics", "highest_order": 25}),
        (
            "2,T,0.5,1.2,0.005,5E-06,3,9,20,F,2,0,0,0,0,1,0,0",
            {"kind": "impedance_scan", "lowest_order": 3, "steps_per_order": 20, "bus1": 2, "bus2": -1},
        ),
    ],
)
def test_the_shape_of_the_options_tells_the_study(tmp_path, row, expected):
    for before in ("A title\n", ":No title\n"):
        assert expected.items() <= read(tmp_path, options=f"{before}{row}\n").studies.row(0).items()


def test_a_nonlinear_device_is_a_load_with_generation_behind_it(tmp_path):
    device = "2,B,3" + ",0" * 20 + ",10,40,-0.8,5,15\n"
    loads = pfkit.solve(read(tmp_path, "1,A,1,0,0,0,0,1\n" + device)).network.loads
    row = loads.row(0)
    assert [row[c] for c in ("p_mw", "q_mvar", "distributed_p_mw", "distributed_q_mvar")] == pytest.approx(
        [40, -30, 10, -7.5]
    )
    assert (row["current_spectrum"], row["device_shift_deg"]) == ("12_pulse_current", 15)


def test_sequence_data_and_the_global_models():
    net = pfkit.read(CORPUS / "plant")
    transformer = net.transformers.row(0)
    assert [transformer[f"w{k}_connection"] for k in (1, 2)] == ["delta", "grounded_wye"]
    assert (transformer["w2_grounding_x_pu"], transformer["x0_pu"]) == (0.01, 0.18)
    assert net.lines["doubling_order"].tolist() == [9, 15, 15, 15]
    assert net.shunts["b0_mvar"] == pytest.approx([0, 0, (100 / (0.5 - 194j)).imag])
    assert net.loads["motor_fraction"].tolist() == [0.2] * 3 + [0] * 3


def resave(source, folder, separator, decimal, quoting):
    """As a spreadsheet would: padded rows, and an empty row after each."""
    for path in source.glob("*.CSV"):
        text = io.StringIO()
        for row in csv.reader(path.read_text().splitlines()):
            cells = [cell if cell[:1].isalpha() else cell.replace(".", decimal) for cell in row]
            csv.writer(text, delimiter=separator, quoting=quoting).writerows(
                [cells + [""] * (30 - len(row)), [""] * 30]
            )
        (folder / path.name.title()).write_bytes(text.getvalue().encode("utf-8-sig"))


@pytest.mark.parametrize("case", ["valley", "plant"])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize(("separator", "decimal"), [",.", ",,", ";,", ";.", "\t.", "\t,"])
def test_files_from_spreadsheets(tmp_path, case, separator, decimal, quoting):
    resave(CORPUS / case, tmp_path, separator, decimal, quoting)
    assert contents(pfkit.read(tmp_path)) == contents(pfkit.read(CORPUS / case))


@pytest.mark.parametrize(
    ("bdat", "cause"),
    [
        ("1;A;1;0;0;0;0;1,02\n2;B;3;0;0;1.200;0,5\n", "thousands"),
        ('1,A,1,0,0,0,0,1.02\n2,B,3,0,0,"1,200",0\n', "thousands"),
        ("1,A,1,0,0,0,0,1,02\n2,B,3,0,0,12,0\n", "decimal comma"),
        ("1,A,1,0,0,0,0,102.0\n2,B,3\n", "PCFLO 5"),
    ],
)
def test_an_ambiguous_number_is_refused_with_its_cause(tmp_path, bdat, cause):
    assert cause in refusal(read, tmp_path, bdat).message


def test_cases_with_suffixes_share_a_folder(tmp_path):
    for path in (CORPUS / "faults").glob("*.csv"):
        shutil.copy(path, tmp_path)
    (tmp_path / "BDAT.TMP").write_bytes(b"\0\1")
    (tmp_path / "BDAT_HEADER.csv").write_text(":Bus Data\n")
    assert len(pfkit.read(tmp_path).lines) == 3
    (tmp_path / "Bdat_Two.CSV").write_text(BUSES)
    assert "Bdat_Two.CSV, bdat_s5.csv" in refusal(pfkit.read, tmp_path).message
    assert "LDAT_Two.CSV" in refusal(pfkit.read, tmp_path / "Bdat_Two.CSV").message
    (tmp_path / "LDAT_TWO.csv").write_text(LINE)
    assert len(pfkit.read(tmp_path / "Bdat_Two.CSV").lines) == 1
    assert "BDAT" in refusal(pfkit.read, tmp_path / "LDAT_TWO.csv", format="pcflo").message


@pytest.mark.parametrize(
    ("files", "field", "line"),
    [
        ({"bdat": BUSES + "3,C,4\n"}, "type", 3),
        ({"bdat": BUSES + "3,C,3" + ",0" * 21 + ",5,0.9,20\n"}, "device_type", 3),
        ({"ldat": LINE + "1,7,1,0,0.1\n"}, "to_bus", 2),
        ({"ldat": LINE + ",,1,0,0.1\n"}, "from_bus", 2),
        ({"ldat": LINE + "2,,1\n"}, "x", 2),
        ({"spectra": "COS,14,1,100,0\n"}, "magnitude", 1),
        ({"spectra": "TAN,14,1,1,0\n"}, "series", 1),
        ({"options": "Title\n2,T,0.5,1.2,0.005,5E-06,25,7,0,0\n"}, "load_model", 2),
        ({"options": "Title\n2,yes\n"}, "neighbours_only", 2),
    ],
)
def test_a_fault_names_its_field_and_line(tmp_path, files, field, line):
    error = refusal(read, tmp_path, **files)
    assert (error.field, error.line) == (field, line)
    assert error.path.endswith(f"{next(iter(files)).upper()}.CSV")


def test_a_line_after_the_row_of_options_is_named(tmp_path):
    (tmp_path / "OPTIONS.CSV").write_text("A title\n2,T,0.5,1.2\nA remark\n")
    with pytest.raises(pfkit.PfkitError, match=r"3:1.*expected the end of the file, found 'A remark'"):
        pfkit.parse(tmp_path / "OPTIONS.CSV", format="pcflo")


def test_the_fixed_columns_of_version_5_are_named(tmp_path):
    error = refusal(read, tmp_path, bdat="   1North       1     0.0     0.0    20.0     5.0   104.0\n")
    assert "fixed columns, as PCFLO 5" in error.message


def test_zero_limits_on_a_pv_bus_are_no_limits_and_are_reported(tmp_path):
    net = read(tmp_path, "1,A,1,0,0,0,0,1.0\n2,B,2,0,0,50,20,1.0,0,0,0\n")
    assert net.generators["q_max_mvar"][1] == np.inf
    assert [(d.code, d.line) for d in net.diagnostics] == [("guessed", 2)]


@pytest.mark.parametrize("title", ["Test", "2025", "2, summer peak", "5 bus case", "F"])
def test_comments_may_stand_anywhere(tmp_path, title):
    def commented(text):
        return ":first, 1, T\n" + text.replace("\n", "\n:between\n\n") + ":last"

    files = {"bdat": BUSES, "ldat": LINE, "adat": "1,0,0,0,5,All\n", "options": f"{title}\n2,F\n"}
    net = read(tmp_path, **{name: commented(text) for name, text in files.items()})
    assert (net.title, len(net.buses), len(net.lines), len(net.areas)) == (title, 2, 1, 1)
    assert net.studies["kind"].tolist() == ["short_circuit"]


@pytest.mark.parametrize("limits", ["-20,20", "0,30", "0.5,25"])
def test_a_phase_shifter_that_names_a_bus_still_holds_its_flow(tmp_path, limits):
    net = read(tmp_path, ldat=f"1,2,1,0,0.1\n1,2,2,0,0.1,0,0,{limits},0,1,1,2,0,10\n")
    assert [(d.code, d.field) for d in net.diagnostics] == [("ignored", "controlled_bus")]
    assert pfkit.solve(net).transformers["p_from_mw"][0] == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize(
    ("fields", "control", "doubted"),
    [
        ("0.4,1.6,0,1,0,2,2,1.02", "voltage", []),
        ("0.4,1.6,0,1,0,0,0,1.02", "mw", ["tap_min"]),
        ("0.9,1.1,0,1,0,2,2,102", "none", ["desired"]),
        ("0,1.1,0,1,0,2,2,1.02", "none", ["tap_min"]),
        ("20,-20,0,1,0,0,0,35", "none", ["tap_max"]),
        ("-20,20,0,1,0", "mw", ["desired"]),
    ],
)
def test_a_doubtful_control_gets_a_warning(tmp_path, fields, control, doubted):
    net = read(tmp_path, ldat=f"1,2,1,0,0.1,0,0,{fields}\n")
    assert (net.transformers["w1_control"][0], [d.field for d in net.diagnostics]) == (control, doubted)
