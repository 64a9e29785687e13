import shutil
from pathlib import Path

import pytest

import pfkit
from tests.solver.cases import grid

RAW, EPC = Path("corpus/raw/five_bus.raw"), Path("corpus/epc/four_bus.epc")


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "cases"
    (folder / "deeper").mkdir(parents=True)
    for source, name in ((RAW, "a.raw"), (EPC, "A.epc"), (RAW, "a_raw.raw"), (RAW, "deeper/a.raw")):
        shutil.copy(source, folder / name)
    shutil.copy("corpus/raw/broken_fields.raw", folder / "broken.raw")
    shutil.copy("corpus/gic/pair_v3.gic", folder / "companion.gic")
    (folder / "garbage.raw").write_text("This is no case.\n")
    (folder / "notes.txt").write_text("Nor is this.\n")
    (folder / ".hidden.raw").write_text("")
    return folder


def statuses(results):
    return {Path(row["file"]).name: row["status"] for row in results.summary.rows()}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_one_bad_file_does_not_stop_the_rest(folder):
    heavy = grid(2, (1, 2, 0.4))
    heavy.loads.append(bus=2, p_mw=150)
    pfkit.write(heavy, folder / "heavy.m")
    shutil.copytree("corpus/pcflo/plant", folder / "plant")
    results = pfkit.batch(folder, "solve")
    assert statuses(results) == {
        **dict.fromkeys(("A.epc", "a.raw", "a_raw.raw", "plant"), "ok"),
        **dict.fromkeys(("broken.raw", "garbage.raw"), "failed"),
        **dict.fromkeys(("companion.gic", "notes.txt"), "skipped"),
        "heavy.m": "diverged",
    }
    assert results.summary["losses_mw"][1] == pfkit.solve(pfkit.read(RAW)).losses_mw
    assert results.summary["message"][3].startswith("line 4: expected a number")
    assert len(results.diagnostics[3]) == results.summary["errors"][3] == 3


def test_a_file_that_is_named_must_be_a_case(folder):
    results = pfkit.batch([folder / "notes.txt", folder / "missing.raw"])
    assert set(statuses(results).values()) == {"failed"}


def test_a_fault_in_pfkit_is_confined_to_its_file(folder, monkeypatch):
    monkeypatch.setattr("pfkit.studies.batch.check", lambda net: {"raw": []}[net.format])
    results = pfkit.batch([folder / "A.epc", folder / "a.raw"])
    assert statuses(results) == {"A.epc": "failed", "a.raw": "ok"}
    assert results.diagnostics[0][-1].code == "internal-error"


@pytest.mark.parametrize(("to", "extension"), [("matpower", ".m"), ("pcflo", "")])
def test_outputs_do_not_overwrite_one_another(folder, to, extension):
    before, out = contents(folder), folder.parent / "out"
    for _ in range(2):  # A second run replaces the outputs of the first.
        summary = pfkit.batch(folder, "convert", recursive=True, out=out, to=to).summary
        written = summary[summary["status"] == "ok"]
        stems = ("A_epc", "a_raw_2", "a_raw", "deeper/a")
        assert written["output"].tolist() == [str(out / f"{stem}{extension}") for stem in stems]
    assert [len(pfkit.read(name).buses) for name in written["output"]] == written["buses"].tolist()
    assert contents(folder) == before


def test_outputs_do_not_overwrite_inputs(folder, tmp_path):
    (tmp_path / "alias").symlink_to(folder)
    (tmp_path / "linked").mkdir()
    (tmp_path / "linked" / "a_raw.raw").symlink_to(folder / "A.epc")
    before = contents(folder)
    for out in (folder, tmp_path, folder / "deeper" / "..", tmp_path / "alias", tmp_path / "linked"):
        with pytest.raises(pfkit.PfkitError, match="the output folder holds"):
            pfkit.batch(folder, "convert", out=out, to="raw")
    with pytest.raises(pfkit.PfkitError, match="the output folder holds"):
        pfkit.batch(folder, "convert", out=folder / "missing" / "..", to="raw")
    with pytest.raises(pfkit.PfkitError, match="the output folder holds"):
        pfkit.batch(folder, "convert", recursive=True, out=folder / "deeper", to="raw")
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"action": "slove"}, "did you mean 'solve'"),
        ({"action": "convert", "to": "raw"}, "needs a folder"),
        ({"action": "convert", "to": "rwa", "out": "x"}, "did you mean 'raw'"),
        ({"out": "x"}, "writes no cases"),
        ({"solving": {"controls": "lockd"}}, "did you mean 'locked'"),
        ({"reading": {"encodng": "gbk"}}, "did you mean 'encoding'"),
    ],
)
def test_a_bad_option_is_reported_once(folder, options, message):
    with pytest.raises(pfkit.PfkitError, match=message):
        pfkit.batch(folder, **options)
