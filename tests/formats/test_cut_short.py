"""A file that is cut short gives an error, the warning ``incomplete``, or all the data of the whole file."""

import re
from pathlib import Path

import pytest

import pfkit

CORPUS = Path(__file__).parents[2] / "corpus"
WITH_END_MARKS = ("raw", "rawx", "epc", "cdf", "pfc", "dat", "seq", "gic", "har", "rop", "iec", "gcp")
FILES = sorted(
    path
    for suffix in WITH_END_MARKS
    for path in CORPUS.glob(f"*/*.{suffix}")
    if path.parent.name != "fuzz"
    and not path.name.startswith("broken")
    and (suffix != "raw" or path.parent.name == "raw")
    and (suffix != "rawx" or path.name.startswith("three_bus"))
)


def is_incomplete(result):
    return any(d.code == "incomplete" for d in result.diagnostics)


def data_of(document):
    framing = ("end", "delimiter", "trailer", "unread", "after_end", "end_of_data")
    return {
        (kind, field): repr(records[field].tolist())
        for kind, records in document.tables.items()
        if len(records) and kind not in framing
        for field in records.columns
    }


def cuts_of(content):
    """After each line, and inside its last number."""
    lines = re.finditer(rb"[^\r\n]*[\r\n]+", content)
    numbers = re.finditer(rb"\d(?=[\d.]+[^\d\r\n]*[\r\n])", content)
    return sorted({found.end() for found in (*lines, *numbers)} - {len(content)})


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_no_cut_loses_data_in_silence(path):
    content, whole = path.read_bytes(), pfkit.parse(path)
    cuts = cuts_of(content)
    if whole.format == "ipf":  # Before its POWERFLOW card, a deck is a bare list of cards.
        cuts = [cut for cut in cuts if cut > content.index(b"POWERFLOW")]
    assert cuts
    for cut in cuts:
        try:
            part = pfkit.parse(content[:cut], format=whole.format, revision=whole.revision)
        except pfkit.PfkitError:
            continue
        assert is_incomplete(part) or data_of(part) == data_of(whole), content[:cut][-80:]


def test_a_raw_file_may_lack_its_newest_sections_unless_it_announces_them():
    content = (CORPUS / "raw/five_bus.raw").read_bytes()
    part = content[: content.index(b"\n", content.index(b"BEGIN GNE"))]
    assert is_incomplete(pfkit.read(part))
    assert not is_incomplete(pfkit.read(part[: part.index(b", BEGIN GNE")]))


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize("name", ["seq/nine_bus.seq", "seq/saadat.seq", "iec/plant_v1.iec", "gcp/change.gcp"])
def test_a_file_is_whole_with_a_q_or_with_all_its_section_ends(name, engine):
    content, format = (CORPUS / name).read_bytes(), name[:3]
    assert not is_incomplete(pfkit.parse(content, format=format, engine=engine))
    assert is_incomplete(pfkit.parse(content[:-2], format=format, engine=engine))


def test_the_network_carries_the_warning_of_its_companion():
    content = (CORPUS / "seq/nine_bus.seq").read_bytes()
    net = pfkit.read(CORPUS / "seq/nine_bus.raw", content[: content.index(b"0.0625") + 3])
    (found,) = (d for d in net.diagnostics if d.code == "incomplete")
    assert found.line == 25
    assert "among its transformer records" in found.message


BUS_TABLE = b"1,North,1,0,0,20,5,1.04,0\n2,Mill,3,0,0,90,30,0,0\n3,Port,3,0,0,45,15,0,0"


def test_a_file_with_no_end_mark_is_judged_by_its_last_line():
    def parse(content):
        return pfkit.parse(content, format="pcflo", revision="bdat")

    assert not is_incomplete(parse(BUS_TABLE))
    assert is_incomplete(parse(BUS_TABLE.removesuffix(b"5,15,0,0")))
    assert not is_incomplete(parse(BUS_TABLE.removesuffix(b",0,0") + b"\n"))


def test_a_matpower_statement_that_is_cut_short():
    content = (CORPUS / "matpower/five_bus.m").read_bytes() + b"mpc.bus(:, 3) = mpc.bus(:, 3) / 1000;"
    assert not is_incomplete(pfkit.read(content))
    assert is_incomplete(pfkit.read(content[:-2]))


def test_a_matpower_case_that_is_cut_before_the_end_of_its_branches_is_refused():
    content = (CORPUS / "matpower/five_bus.m").read_bytes()
    end = content.index(b"]", content.index(b"mpc.branch"))
    for cut in cuts_of(content[:end]):
        with pytest.raises(pfkit.PfkitError):
            pfkit.read(content[:cut], format="matpower")


def test_a_companion_that_is_cut_to_look_like_another_gets_a_warning(tmp_path):
    (tmp_path / "plant.iec").write_text("1 1 1 230.0 5.0 0.85\n0\n")
    assert [d.code for d in pfkit.parse(tmp_path / "plant.iec").diagnostics] == ["guessed"]
