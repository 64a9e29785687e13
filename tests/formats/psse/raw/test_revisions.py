import io
import re

import pytest

import pfkit
from tests.formats.psse.raw.cases import (
    CORPUS,
    EVERY_RECORD,
    FIVE_BUS,
    differences,
    raw33,
    voltages,
    warnings,
)

V23, V30 = CORPUS / "raw" / "v23_blanks.raw", CORPUS / "raw" / "v30_names.raw"


def written(revision, source=FIVE_BUS):
    net, file = pfkit.read(source), io.BytesIO()
    net.switched_shunts.append(bus=2, b_mvar=8.0, block1_steps=2, block1_step_mvar=4.0)
    pfkit.write(net, file, format="raw", revision=revision)
    return file.getvalue()


def with_header(content, header):
    return header + content[content.index(b"\n") :]


def without_comments(content):
    return re.sub(rb" /.*", b"", content)


def old_file(revision, switched):
    """The case of v23_blanks.raw in the layouts between 24 and 29."""
    ratio, tapped = (
        ("0.0,0.0,", "\n2,3,1,0,0.12,0,80,90,100,0.975,0.0,0.0,0.0,0.0,0.0,1") if revision < 28 else ("", "")
    )
    sections = [
        "1,'SOURCE  ',138.0,3,0.0,0.0,1,1,1.02,0.0\n2,'YARD    ',138.0,1,0.0,10.0,1,1,1.0,0.0\n3,,34.5",
        "2,1,1,1,1,20,5\n3,1,1,1,1,45,15",
        "1,1,65,0,80,-40,1.02,0,100",
        f"1,-2,1,0.01,0.06,0.03,120,130,140,{ratio}0.0,0.0,0.0,0.0,1,0.0,1,1.0{tapped}",
        "2,3,1,3,1.1,0.9,1.02,0.99,0.0125" if revision < 28 else "2,3,0,1\n0.0,0.12\n0.975\n1.0",
        *[""] * (2 + (revision >= 29)),
        f"3,1,1.04,0.96,0,{switched}6.0,3,3.0",
    ]
    return ("0,100.0\nOLD\n\n" + "".join(f"{section}\n0\n" for section in sections) + "Q\n").encode()


@pytest.mark.parametrize("revision", range(30, 37))
def test_the_records_tell_the_layout(revision):
    content = written(revision)
    net = pfkit.read(with_header(without_comments(content), b"0, 100.0,, 0, 0, 60.0"))
    assert differences(pfkit.read(content), net) == []
    assert [d.code for d in net.diagnostics] == ["inferred"]


@pytest.mark.parametrize("actual", range(30, 37))
def test_a_wrong_revision_is_never_wrong_in_silence(actual):
    content = without_comments(written(actual))
    right = pfkit.read(content)
    for claimed in {23, 26, 29, actual - 2, actual - 1, min(actual + 1, 36), 33, 35} - {actual}:
        misstated = pfkit.read(with_header(content, b"0, 100.0, %d, 0, 0, 60.0" % claimed))
        assert not differences(right, misstated), claimed
        try:
            forced = pfkit.read(content, revision=claimed)
        except pfkit.PfkitError:
            continue
        assert warnings(forced) or not differences(right, forced), claimed


@pytest.mark.parametrize(
    ("revision", "switched", "told"), [(26, "", 26), (28, "", 28), (29, "'  ',", 29), (29, "100.0,'  ',", 29)]
)
def test_old_layouts_are_told_apart_and_agree(revision, switched, told):
    net = pfkit.read(old_file(revision, switched))
    assert (net.revision, warnings(net)) == (told, [])
    assert voltages(net, controls="locked") == pytest.approx(voltages(pfkit.read(V23), controls="locked"))


def test_revision_23():
    net = pfkit.read(V23)
    assert (net.revision, net.loads["p_mw"].tolist(), net.shunts["b_mvar"].tolist()) == (23, [20, 45], [10])
    tap = net.transformers.row(0)
    assert (tap["w1_ratio_pu"], tap["w1_control"], tap["w1_ratio_step_pu"]) == (0.975, "voltage", 0.0125)
    assert net.lines["from_loss_share"].tolist() == [1]
    assert net.zones["number"].tolist() == [0, 1]


def test_extended_names_and_an_early_q():
    net = pfkit.read(V30)
    assert (net.loads["bus"].tolist(), net.transformers["w1_regulated_bus"].tolist()) == ([2, 3], [3])
    assert (net.lines["to_bus"][0], net.lines["from_loss_share"][0], warnings(net)) == (2, 1, [])


@pytest.mark.parametrize(
    "line", [rb"(?s)GENERAL.*?SYSTEM-WIDE.*?\n", rb"SYSTEM SWITCHING DEVICE DATA\n.*BEGIN "]
)
def test_a_section_that_some_writers_leave_out(line):
    content = written(34)
    shortened, count = re.subn(line, b"", content, count=1)
    assert count == 1
    assert voltages(pfkit.read(shortened)) == pytest.approx(voltages(pfkit.read(content)))


def test_a_missing_section_end_is_named():
    content = FIVE_BUS.read_bytes().replace(b"0 / END OF MULTI-SECTION LINE DATA, BEGIN ZONE DATA\n", b"")
    with pytest.raises(pfkit.PfkitError) as caught:
        pfkit.read(content)
    assert "wrong-section" in [d.code for d in caught.value.diagnostics]


@pytest.mark.parametrize("last", [b"2, 4,", b"4, 5, 0"])
def test_a_file_that_is_cut_short(last):
    content = FIVE_BUS.read_bytes()
    assert warnings(pfkit.read(content[: content.index(last)])) == ["incomplete"]


@pytest.mark.parametrize(("share", "revision", "percent"), [("", 29, 100), ("40.0,", 30, 40)])
def test_a_facts_record_has_a_share_from_revision_30(share, revision, percent):
    buses = "".join(f"{k},'BUS    {k}',230.0,{kind},0.0,0.0,1,1,1.0,0.0,1\n" for k, kind in ((1, 3), (2, 1)))
    device = f"1,1,2,3,0.0,0.0,1.0,50.0,0.0,0.9,1.1,1.0,0.0,0.05,{share}7,0.0,-0.02,0\n"
    sections = [buses, "", "1,'1',0.0,0.0,99.0,-99.0,1.0\n", "1,2,'1',0.0,0.1\n", *[""] * 11, device, "Q\n"]
    net = pfkit.read(("0,100.0\n\n\n" + "0\n".join(sections)).encode())
    row = net.facts.row(0)
    assert (net.revision, row["q_share_percent"]) == (revision, percent)
    assert (row["owner"], row["series_r_pu"], row["series_x_pu"]) == (7, 0, -0.02)


def test_the_release_of_powerworld_is_no_revision():
    header = b"0, 100.0 / March 01, 2024 10:00:00; Simulator Version 23"
    assert pfkit.parse(header + b"\n\n\n1,'A',230.0,3\n0\nQ\n").revision == 33


def test_voltage_limits_that_stand_for_none_do_not_hide_the_layout():
    bus = b"1,'A',230.0,3,1,1,1,1.02,0.0,9.999,0.0,9.999,0.0"
    assert pfkit.parse(b"0, 100.0 / PSS/E-30.0\n\n\n" + bus + b"\n0\nQ\n").revision == 33


def test_a_title_that_looks_like_a_header_tells_nothing():
    lines = V23.read_bytes().splitlines(keepends=True)
    lines[1] = lines[2] = b"0, 100.00, 30, 0, 0, 60.00 / PSS/E-30.0\n"
    assert pfkit.read(b"".join(lines)).revision == 23


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(b"\n", b"\r"),
        lambda text: text.decode().encode("utf-16"),
        lambda text: re.sub(rb"\n0 /.*", b"\n'0'", text),
        lambda text: text.replace(b"\n0 /", b"\n@! a comment\n\n 0 //"),
        lambda text: re.sub(rb"(\d), (?=[\d-])", rb"\1\t", text),
        lambda text: re.sub(
            rb"(?m)^(?:[A-Z]+, .*|Q)$", lambda line: line[0].replace(b"SOLVER", b"solver"), text
        ),
        lambda text: text.replace(b"THRSHZ=0.0002", b"thrshz = 2D-4").replace(b"\nQ\n", b"\nq / done"),
    ],
)
def test_the_same_case_as_people_type_it(change):
    content = EVERY_RECORD.read_bytes()
    assert change(content) != content
    assert differences(pfkit.read(content), pfkit.read(change(content))) == []


def test_a_header_of_commas_and_stray_apostrophes():
    net = pfkit.read(raw33(header=",,,,,", bus="1,'O'BRIEN',230.0,3,1,1,1,1.0,0.0\n2,'JONES' TAP',230.0"))
    assert (net.base_mva, net.buses["name"].tolist()) == (100, ["O'BRIEN", "JONES' TAP"])


def test_an_empty_system_wide_section_before_short_records():
    buses, rest = (
        "1,'B1',230.0,3,1\n2,'B2',230.0,1,2",
        "2,'1',1,,,0,300\n0\n0\n1,'1'\n0\n1,2,'1',0,0.1\n0\n0\n0",
    )
    net = pfkit.read(f"0,100.0,35\nT\n\n0\n{buses}\n0\n{rest}\nQ\n".encode())
    assert (net.revision, len(net.buses), len(net.generators), net.loads["q_mvar"][0]) == (35, 2, 1, 300)
    assert [d.code for d in net.diagnostics if d.severity == "warning"] == []


def test_revision_36_is_told_when_it_ends_after_its_generators():
    content = with_header(without_comments(written(36).partition(b"0 / END OF GENERATOR")[0]), b"0, 100.0")
    net = pfkit.read(content + b"Q\n")
    assert (net.revision, len(net.generators), len(net.lines)) == (36, 2, 0)
