import pytest

from pfkit.compiler.generator import lalr
from pfkit.declare import Record, integer
from tests.compiler.toys import LINES, parse, toy

RECORDS = [Record("row", "Row", integer("n", "Number"))]


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    monkeypatch.setenv("PFKIT_CACHE_DIR", str(tmp_path / "cache"))
    seen, compile_grammar = [], lalr.compile_grammar
    monkeypatch.setattr(lalr, "compile_grammar", lambda *given: seen.append(1) or compile_grammar(*given))
    return seen


def numbers(folder, mark="a"):
    grammar = toy(folder, LINES + f'start: row*\nrow: "{mark}" FIELD _EOL', RECORDS)
    return parse(grammar, f"{mark} 7\n".encode())["row"]["n"].tolist()


def test_tables_are_compiled_once_for_each_text(tmp_path, compilations):
    assert [numbers(tmp_path), numbers(tmp_path), numbers(tmp_path, "b")] == [[7]] * 3
    assert len(compilations) == 2


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:900] + b"\xff" + b[901:]])
def test_damaged_tables_are_compiled_again(tmp_path, compilations, damage):
    numbers(tmp_path)
    (stored,) = (tmp_path / "cache").rglob("*.tables")
    stored.write_bytes(damage(stored.read_bytes()))
    assert [numbers(tmp_path), numbers(tmp_path)] == [[7]] * 2
    assert len(compilations) == 2


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, compilations):
    (tmp_path / "cache").write_text("a file is in the way")
    assert numbers(tmp_path) == [7]
