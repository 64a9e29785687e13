import codecs
import gzip
import io
from pathlib import Path

import pytest

import pfkit
from pfkit.core import limits

TEXT = (Path(__file__).parents[2] / "corpus/raw/five_bus.raw").read_text().replace("NORTH  ", "NÖRTH  ", 1)
SAVED = {
    "utf-8": TEXT.encode(),
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "cp1252": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "ctrl-z": TEXT.encode() + b"\x1a",
    "no final newline": TEXT.rstrip().encode(),
    "gzip": gzip.compress(TEXT.encode("utf-16"), mtime=0),
}


def first_error(source, **options):
    with pytest.raises(pfkit.PfkitError) as caught:
        pfkit.parse(source, **options)
    return caught.value.diagnostics[0]


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_every_way_of_saving_reads_the_same_and_prints_back(content):
    document = pfkit.parse(io.BytesIO(content))
    assert document["bus"]["name"][0] == "NÖRTH"
    assert document["bus"].place(1).line == TEXT.count("\n", 0, TEXT.index("MILL")) + 1
    assert bytes(document) == content


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_an_edit_keeps_the_way_of_saving(content):
    document = pfkit.parse(content)
    document["bus"].set(1, name="MÜHLE")
    assert pfkit.parse(bytes(document))["bus"]["name"][1] == "MÜHLE"
    document["bus"].set(1, name="MILL")
    assert bytes(document) == content


def test_chinese_is_told_from_western_text():
    document = pfkit.parse(TEXT.replace("NÖRTH", "北站").encode("gbk"))
    assert document["bus"]["name"][0] == "北站"
    assert "gbk" in document.diagnostics[0].message


def test_a_stated_encoding_is_used_or_refuted_at_its_line():
    content = TEXT.replace("NÖRTH", "СЕВЕР").encode("cp1251")  # noqa: RUF001
    assert pfkit.parse(content, encoding="cp1251")["bus"]["name"][0] == "СЕВЕР"  # noqa: RUF001
    error = first_error(content, encoding="utf-8")
    assert (error.code, error.line) == ("unreadable", TEXT.count("\n", 0, TEXT.index("NÖRTH")) + 1)


def test_a_saved_case_is_told_to_be_exported(tmp_path):
    (tmp_path / "case.sav").write_bytes(bytes(range(256)))
    assert "export" in first_error(tmp_path / "case.sav").message


def test_the_size_limit_counts_unpacked_bytes(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    assert first_error(gzip.compress(b" " * 10_001)).code == "over-limit"


@pytest.mark.parametrize(
    ("source", "code"),
    [
        ("absent.raw", "unreadable"),
        (b"", "unknown-format"),
        (b"Dear all,\n", "unknown-format"),
        (SAVED["gzip"][:-9], "unreadable"),
    ],
)
def test_what_is_no_case_is_named(source, code):
    assert first_error(source).code == code


CHINESE_DECK = """\
. PSD-BPA
. 北岭与南湾之间只有一回线路
. remark #
BS    北岭电厂230.                                       1.00
B     南湾变电230.       45.
L     北岭电厂230. 南湾变电230.             0.2
"""


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize(
    ("encoding", "damage"),
    [("gbk", b"\xb1"), ("gbk", b"\xaa\xa1"), ("utf-8", b"\xe5\x8c"), ("utf-16-le", b"\x00\xd8")],
)
def test_a_damaged_character_harms_nothing_else(encoding, damage, stated):
    before, after = ("\ufeff" * (encoding == "utf-16-le") + CHINESE_DECK).split("#")
    content = before.encode(encoding) + damage + after.encode(encoding)
    document = pfkit.parse(content, format="ipf", encoding=encoding if stated else None)
    assert bytes(document) == content
    assert [(d.line, d.column) for d in document.diagnostics if d.code == "damaged-text"] == [(3, 10)]
    net = pfkit.lower(document)
    assert net.buses["name"].tolist() == ["北岭电厂", "南湾变电"]
    assert (net.loads["q_mvar"].tolist(), net.lines["x_pu"].tolist()) == ([45.0], [0.2])


def test_an_edit_never_overwrites_a_damaged_character():
    content = CHINESE_DECK.encode("gbk").replace(b"#", b"\xb1")
    document = pfkit.parse(content, format="ipf")
    document["line"].set(0, x=0.3)
    assert b"remark \xb1\n" in bytes(document)
    document = pfkit.parse(CHINESE_DECK.encode().replace(b"#", b"\xe5"), format="ipf")
    with pytest.raises(pfkit.PfkitError, match="damaged"):
        document["line"].set(0, x=0.3)


@pytest.mark.parametrize(("saved", "stated"), [("gbk", "utf-8"), ("utf-8", "gbk")])
def test_the_wrong_encoding_is_not_taken_for_damage(saved, stated):
    assert first_error(CHINESE_DECK.encode(saved), format="ipf", encoding=stated).code == "unreadable"


def line_card(reactance):
    return f"L     NORTH   230. SOUTH   230.             {reactance:<6}\n".encode()


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize("revision", ["ipf", "psd-bpa"])
def test_cards_take_the_numbers_of_fortran(engine, revision):
    """The values are those that gfortran reads with F6.5."""
    zeros = dict.fromkeys(("+", "-", ".", "+.", "-.", "+ .", ".E5"), 0.0)
    for spelling, value in (zeros | {"1.5+2": 150, "1.5-2": 0.015, "  15-1": 1.5e-5, "1.5Q2": 150}).items():
        document = pfkit.parse(line_card(spelling), format="ipf", revision=revision, engine=engine)
        assert document["line"]["x"].tolist() == [value], spelling
    for spelling in ("1..", "1.5E", "+-1", "E5", "1,5"):
        assert (
            first_error(line_card(spelling), format="ipf", revision=revision, engine=engine).code
            == "bad-field"
        )
