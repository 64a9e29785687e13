"""What holds for all formats alike, checked from their declarations and the corpus."""

import subprocess
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

import pfkit
from pfkit.compiler.registry.catalogue import entries

CORPUS = Path(__file__).parents[2] / "corpus"
FORMATS = [name for name, entry in entries().items() if entry.is_built_in]


def parsed(source):
    try:
        return pfkit.parse(source)
    except pfkit.PfkitError as error:
        return error.diagnostics[0].code


def files_of(format):
    folder = CORPUS / entries()[format].file_stem
    return [expected.with_suffix("") for expected in sorted(folder.rglob("*.expect"))]


@cache
def kinds_in_corpus():
    used = defaultdict(set)
    for document in (parsed(path) for format in FORMATS for path in files_of(format)):
        if not isinstance(document, str):
            used[document.format] |= {kind for kind, records in document.tables.items() if len(records)}
    return used


@pytest.mark.parametrize("format", FORMATS)
def test_the_corpus_uses_every_record_kind(format):
    declared = {record.name for record in entries()[format].format.records if not record.framing}
    used = kinds_in_corpus()[format]
    if format == "har":  # It declares RAWX's harmonics tables too.
        used = used | {kind for kind in kinds_in_corpus()["rawx"] if kind.startswith("harmonics.")}
    assert declared - used == set()


@pytest.mark.parametrize("format", FORMATS)
def test_every_case_is_told_from_its_bytes_alone(format):
    assert files_of(format)
    for path in files_of(format):
        named, nameless = (
            getattr(found, "format", found) for found in map(parsed, (path, path.read_bytes()))
        )
        assert nameless == named != "unknown-format", path


def test_bare_pcflo_buses_are_not_capability_curves():
    assert pfkit.parse(b"1,A,1,0,0,0,0,1.0\n2,B,3,10,-5,50,20\n").format == "pcflo"
    assert pfkit.parse(b"1,A,3,10,-5,0,0\n2,B,1,0,0,50,20\n").format == "pcflo"
    assert pfkit.parse(b"1,'A',0,60,-40,90,30,-20\n").format == "gcp"


def test_reading_loads_no_writer_and_a_folder_no_other_format():
    script = """
import sys, pfkit
ours = lambda: [name for name in sys.modules if name.startswith("pfkit.formats")]
pfkit.read("pcflo/valley")
print(*[name for name in ours() if ".lowering" in name and ".pcflo" not in name])
for files in sys.argv[1:]:
    pfkit.read(*files.split())
print(*[name for name in ours() if name.endswith(("emitting", "updating", "reduction", "writing"))])
"""
    cases = [
        *("cdf/six_bus.cdf", "epc/every_record.epc", "ipf/river.pfc", "matpower/five_bus.m"),
        *("rawx/harmonics.rawx", "gic/horton.raw gic/horton.gic", "har/ieee14.raw har/ieee14.har"),
        "rop/three_bus.raw rop/every_record.rop gcp/three_bus.gcp",
        "seq/plant.raw seq/plant.seq iec/plant.iec",
    ]
    done = subprocess.run([sys.executable, "-c", script, *cases], cwd=CORPUS, capture_output=True, text=True)
    assert (done.stderr, done.stdout.split()) == ("", [])


@pytest.mark.parametrize(
    ("rawx", "twins", "tables"),
    [
        ("every_record_v36", ["raw/every_record_v36.raw"], "buses lines transformers vsc_lines facts nodes"),
        ("harmonics", ["har/every_record.raw", "har/every_record.har"], "loads generators filters spectra"),
    ],
)
def test_the_rawx_cases_that_pfkit_wrote_say_what_their_typed_twins_do(rawx, twins, tables):
    written, typed = (
        pfkit.read(CORPUS / "rawx" / f"{rawx}.rawx"),
        pfkit.read(*(CORPUS / name for name in twins)),
    )
    for name in tables.split():
        for column in typed.tables[name].columns:
            expected = pytest.approx(typed.tables[name][column].tolist(), nan_ok=True)
            assert written.tables[name][column].tolist() == expected, (name, column)
