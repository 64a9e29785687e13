"""Each oracle has a fault that it must catch."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pfkit
from pfkit import fuzz
from pfkit.cli import main
from pfkit.compiler.runtime import converter, errors
from pfkit.formats import writing
from pfkit.formats.common.update import FieldUpdates
from pfkit.fuzz import scheduler, shrinking
from pfkit.fuzz.oracles import meaning
from pfkit.syntax import document, loading
from pfkit.syntax.editing import appending
from pfkit.syntax.editing.setting import set_field
from pfkit.syntax.source import Source
from tests.fuzz.planted import END_OF_LOWERING, plant

SAVED = Path(__file__).parent / "saved"
FIRST = np.array([0])


@pytest.fixture(autouse=True)
def _shrink_briefly(monkeypatch):
    monkeypatch.setattr(shrinking, "_MOST_ATTEMPTS", 40)
    monkeypatch.setitem(scheduler._WRITING_WEIGHTS, "rewriting", 10)
    monkeypatch.setattr(scheduler, "_UNUSUAL_CASES", 1)


def caught(format="limits", runs=120, **options):
    """The first failure of each oracle."""
    outcome = fuzz.run(format, runs=runs, seed=1, isolated=False, **options)
    return {failure.oracle: failure for failure in reversed(outcome.failures)}


def test_the_sound_format_passes(tmp_path):
    plant(tmp_path)
    assert caught() == {}


def test_a_column_that_is_read_one_place_off(tmp_path):
    plant(tmp_path, "limit: CARD _EOL\nCARD: /V[^", 'limit: "V" CARD _EOL\nCARD: /[ 0-9][^')
    failure = caught()["values"]
    assert failure.message.startswith("limit.")
    assert failure.content.count(b"\n") == 2  # Shrunk to the heading and one card.


def test_a_column_that_only_the_compiled_engine_shifts(tmp_path, monkeypatch):
    plant(tmp_path)
    sound = converter._card_table

    def shifted(run):
        table = sound(run).copy()
        table[table.dtype.names[1]][-1] -= 1
        return table

    monkeypatch.setattr(converter, "_card_table", shifted)
    monkeypatch.setattr(scheduler, "_weights", lambda *_: {"values": 1, "engines": 1})
    assert {"values", "engines"} <= caught().keys()


def test_a_wrong_default_in_the_declaration(tmp_path):
    plant(tmp_path, '"Highest voltage", 1.1', '"Highest voltage", 1.5')
    assert "buses.v_max_pu" in caught()["rewriting"].message


def test_a_wrong_default_in_the_engine(tmp_path, monkeypatch):
    plant(tmp_path)
    sound = converter._table_of

    def zeroed(run, style):
        table = sound(run, style).copy()
        table[table.dtype.names[0]] = 0
        return table

    monkeypatch.setattr(converter, "_table_of", zeroed)
    assert "found 0.0" in caught()["values"].message


def test_a_lowering_that_raises(tmp_path):
    plant(tmp_path, END_OF_LOWERING, 'assert 3 not in document["limit"]["bus"], "no threes"')
    failure = caught()["lowering"]
    assert failure.message.startswith("AssertionError: no threes")
    assert failure.content.split()[:3] == [b"LIMITS", b"V", b"3"]


def test_a_numpy_warning(tmp_path):
    plant(tmp_path, END_OF_LOWERING, "np.ones(1) / 0")
    assert caught(runs=10)["lowering"].message.startswith("RuntimeWarning: divide by zero")


def test_a_grammar_that_knows_only_one_line_end(tmp_path):
    plant(tmp_path, r"(?:\r\n?|\n)", r"\n")
    assert "respelling" in caught(runs=200)


def test_an_error_at_no_position(tmp_path, monkeypatch):
    plant(tmp_path)
    sound = Source.place
    monkeypatch.setattr(Source, "place", lambda *arguments: replace(sound(*arguments), line=999))
    assert "no position inside the file" in caught()["damage"].message


def test_damage_that_raises_another_exception(tmp_path, monkeypatch):
    plant(tmp_path)
    monkeypatch.setattr(errors.ErrorFinder, "_syntax", lambda *_: {}["missing"])
    monkeypatch.setitem(scheduler._SYNTAX_WEIGHTS, "engines", 0)
    assert caught()["damage"].message.startswith("KeyError")


def test_a_byte_order_mark_that_is_not_printed_again(tmp_path, monkeypatch):
    plant(tmp_path)
    sound = loading.Packaging
    monkeypatch.setattr(loading, "Packaging", lambda encoding, gzipped, mark: sound(encoding, gzipped))
    monkeypatch.setitem(scheduler._EDITING_WEIGHTS, "printing", 200)
    assert "does not print as it was read" in caught()["printing"].message


def test_a_writer_that_swaps_two_columns(monkeypatch):
    sound = writing.print_records

    def swapped(records, grammar, report):
        lines = records["branch"]
        lines["br_r"], lines["br_x"] = lines["br_x"].copy(), lines["br_r"] + 0.01
        return sound(records, grammar, report)

    monkeypatch.setattr(writing, "print_records", swapped)
    assert "a voltage moves" in caught("matpower", runs=1)["network"].message


def test_a_solution_that_is_not_finite(tmp_path, monkeypatch):
    plant(tmp_path)
    monkeypatch.setattr(meaning, "voltages", lambda buses: np.full(len(buses), np.nan))
    monkeypatch.setitem(scheduler._LOWERING_WEIGHTS, "solving", 50)
    assert "not finite" in caught(runs=20)["solving"].message


def test_a_writer_whose_file_does_not_parse(monkeypatch):
    sound = writing.print_records
    monkeypatch.setattr(
        writing, "print_records", lambda *arguments: sound(*arguments).replace(b"\n0 ", b"\n' ")
    )
    case = fuzz.replay(SAVED / "form_of_writing.json", isolated=False)
    assert "expected a closing '" in case.message


def test_an_appended_record_that_changes_its_neighbour(tmp_path, monkeypatch):
    plant(tmp_path)
    monkeypatch.setattr(
        appending, "renumber", lambda editor, kind: set_field(editor, kind, FIRST, "bus", [77])
    )
    assert "found 77" in caught(runs=20)["appending"].message


def test_removing_the_wrong_record(tmp_path, monkeypatch):
    plant(tmp_path)
    sound = document.remove_records
    monkeypatch.setattr(
        document, "remove_records", lambda editor, kind, rows: sound(editor, kind, rows - rows[0])
    )
    monkeypatch.setitem(scheduler._EDITING_WEIGHTS, "removing", 50)
    assert caught()["removing"].message.startswith("limit.")


@pytest.mark.parametrize(
    ("meant", "done", "message"),
    [("va", None, "buses.va_deg: row"), ("qg", "qmax", "generators.q_max_mvar")],
)
def test_an_update_that_misses_a_field(meant, done, message, monkeypatch):
    sound = FieldUpdates.put

    def put(edits, kind, rows, **fields):
        renamed = {done if name == meant else name: values for name, values in fields.items()}
        sound(edits, kind, rows, **{name: values for name, values in renamed.items() if name})

    monkeypatch.setattr(FieldUpdates, "put", put)
    case = fuzz.replay(SAVED / "form_of_updating.json", isolated=False)
    assert case.message.startswith(message)


def test_a_new_format_may_drop_what_it_says_it_drops(tmp_path, monkeypatch):
    assert main(["grammar", "new", str(tmp_path / "free")]) == 0
    pfkit.load_grammar(tmp_path / "free")
    monkeypatch.setattr(scheduler, "_weights", lambda *_: {"network": 1})
    assert caught("free", runs=6) == {}


def test_a_dialect_has_its_own_records_lowered_often(tmp_path):
    folder = tmp_path / "acme"
    assert main(["grammar", "new", str(folder), "--from", "seq"]) == 0
    (folder / "meaning.py").write_text(
        "from pfkit.lowering import Meaning\nMEANING = Meaning(records={'meter': lambda *_: 1 / 0})"
    )
    pfkit.load_grammar(folder)
    failures = fuzz.run("acme", runs=60, revision=35, isolated=False).failures
    assert failures[0].message.startswith("ZeroDivisionError")
