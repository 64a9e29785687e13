"""A folder keeps working when pfkit takes its names. Today's built-in names stand in for later ones."""

import shutil

import pytest

import pfkit
from pfkit.cli import main
from pfkit.compiler.registry.catalogue import folder_named
from tests.kit.folders import (
    BATTERY_FORMAT,
    BATTERY_GRAMMAR,
    BATTERY_MEANING,
    CORPUS,
    FIVE_BUS,
    ROOT,
    WITH_BATTERY,
    batteries,
    codes,
    folder,
)

UCTE = CORPUS / "ucte/border.uct"


def grid(root, old, new):
    path = shutil.copytree(ROOT / "tests/kit/version1/grid", root / "grid")
    (path / "format.toml").write_text((path / "format.toml").read_text().replace(old, new))
    return path


def test_a_folder_hides_a_newer_format_of_its_name_while_it_is_loaded(tmp_path):
    path = grid(tmp_path, 'name = "grid"', 'name = "ucte"')
    with pfkit.load_grammar(path):
        net = pfkit.read(path / "cases/two.grid")
        assert net.format == "ucte" and len(net.buses) == 2 and "name-clash" in codes(net.diagnostics, "note")
    assert len(pfkit.read(UCTE).buses) == 8


def test_a_folder_keeps_its_extension(tmp_path):
    path = grid(tmp_path, '".grid"', '".uct"')
    pfkit.load_grammar(path)
    losses = pfkit.write(pfkit.read(path / "cases/two.grid", format="grid"), tmp_path / "two.uct")
    assert codes(losses, "note") == ["name-clash"] and pfkit.parse(tmp_path / "two.uct").format == "grid"
    assert pfkit.parse(UCTE, format="ucte").format == "ucte"


def test_a_dialect_keeps_the_name_of_its_record(tmp_path):
    files = {"format": BATTERY_FORMAT, "grammar": BATTERY_GRAMMAR, "meaning": BATTERY_MEANING}
    path = batteries(tmp_path, **{name: text.replace("battery", "load") for name, text in files.items()})
    plain = pfkit.read(FIVE_BUS).loads["p_mw"].tolist()
    pfkit.load_grammar(path)
    document = pfkit.parse(WITH_BATTERY)
    assert document["load"]["p"].tolist() == [25] and document["load_built_in"]["pl"].tolist() == plain
    net = pfkit.lower(document)
    assert net.loads["p_mw"].tolist() == [*plain, -25] and "name-clash" in codes(net.diagnostics, "note")
    pfkit.write(net, tmp_path / "again.raw")
    assert pfkit.read(tmp_path / "again.raw").loads["p_mw"].tolist() == [*plain, -25]


@pytest.mark.parametrize(
    ("parent", "case", "field", "added"),
    [
        ("raw", "raw/five_bus.raw", "vm", 'text("vm", "Depot", "")'),
        ("cdf", "cdf/six_bus.cdf", "voltage", 'at(140, 145, text("voltage", "Depot", ""))'),
    ],
)
def test_a_dialect_keeps_the_name_of_its_field(tmp_path, parent, case, field, added):
    plain = pfkit.read(CORPUS / case).buses["vm_pu"].tolist()
    where = ', part="bus", revisions=("tape",)' if parent == "cdf" else ""
    declared = f'FORMAT = Dialect(fields=[AddedFields("bus", [{added}]{where})])'
    pfkit.load_grammar(folder(tmp_path, format=declared, keys=f'parent = "{parent}"'))
    document = pfkit.parse(CORPUS / case)
    document["bus"].set(1, **{field: "QUAY"})
    net = pfkit.lower(document)
    assert net.buses["vm_pu"].tolist() == plain and net.unmodelled["acme.bus"][field][1] == "QUAY"
    solved = pfkit.solve(net).network
    pfkit.update(document, solved)
    pfkit.write(solved, tmp_path / f"again.{parent}")
    assert document["bus"][field][1] == "QUAY"
    for again in (pfkit.lower(document), pfkit.read(tmp_path / f"again.{parent}")):
        assert again.buses["vm_pu"] == pytest.approx(solved.buses["vm_pu"], abs=1e-4)


def test_a_table_that_a_dialect_takes_from_rawx_gets_a_warning(tmp_path):
    declared = 'FORMAT = Dialect(records=[Record("load", "Ours", [integer("ibus", "Bus")])])'
    path = folder(tmp_path, format=declared, keys='parent = "rawx"')
    pfkit.load_grammar(path)
    net = pfkit.read(CORPUS / "rawx/three_bus.rawx")
    assert not len(net.loads) and "ignored" in codes(net.diagnostics)
    assert main(["grammar", "check", str(path)]) == 0 and folder_named("acme").clashes.rules == {"load"}
