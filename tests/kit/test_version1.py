"""What ``docs/declarations.md`` promises to users' folders. Never edit ``version1`` to make these pass."""

import inspect
import re
import shutil
from pathlib import Path

import pytest

import pfkit
from pfkit import declare, lowering
from pfkit.cli import main
from pfkit.compiler.registry.catalogue import entries
from pfkit.formats.registry import meaning_of
from pfkit.syntax.declaration import FieldOptions
from tests.kit.folders import ROOT

FROZEN = Path(__file__).with_name("version1")
REFERENCE = (ROOT / "docs/declarations.md").read_text("utf-8")


def frozen(name):
    """Each line's subject, and the words after its colon."""
    lines = (line for line in (FROZEN / name).read_text().splitlines() if not line.startswith("#"))
    return {subject: words.split() for subject, _, words in (line.partition(":") for line in lines)}


def arguments_by_name():
    """One that may be given by position has a + before it."""
    found = {}
    for module in (declare, lowering):
        for name in module.__all__:
            value, words = getattr(module, name), []
            has_own_page = name in ("Network", "Table")
            for each in (
                inspect.signature(value).parameters.values() if callable(value) and not has_own_page else ()
            ):
                if each.name == "options":
                    words += FieldOptions.__annotations__
                elif not each.name.startswith("_"):
                    words.append(each.name if each.kind >= each.KEYWORD_ONLY else f"+{each.name}")
            found[f"{module.__name__}.{name}"] = words
    return found


def fields_by_line():
    """By format, record and line: each list of fields that it has, with the revisions that have that."""
    found = {}
    for entry in entries().values():
        for grammar in entry.unvalidated_grammars():
            for kind in grammar.kinds:
                for run in grammar.layouts[kind].runs:
                    places = [f"@{column.start + 1}-{column.end}" for column in run.columns]
                    words = [f"{field.name}/{field.type[0]}" for field in run.fields]
                    subject = f"{entry.name} {kind if run.rule == kind else f'{kind}>{run.rule}'}"
                    words = [w + p for w, p in zip(words, places, strict=True)] if places else words
                    found[subject, str(grammar.revision.name)] = words
    return found


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*/format.toml")), ids=lambda path: path.parent.name)
def test_a_folder_still_works(path, tmp_path):
    copy = shutil.copytree(path.parent, tmp_path / "moved")
    assert main(["grammar", "test", str(copy)]) == 0
    if meaning_of(entries()[path.parent.name]).lower:
        (case,) = (case for case in (copy / "cases").iterdir() if case.suffix != ".expect")
        net = pfkit.read(case)
        assert net.format == path.parent.name and pfkit.solve(net).converged


def test_a_format_is_written_from_its_declaration(tmp_path):
    pfkit.load_grammar(FROZEN / "grid")
    assert pfkit.write(pfkit.read(FROZEN / "grid/cases/two.grid"), tmp_path / "again.grid") == []
    net = pfkit.read(tmp_path / "again.grid")
    assert net.buses["name"].tolist() == ["SOURCE", 'THE "TOWN"']
    assert (net.loads["q_mvar"][1], net.lines["x_pu"][0]) == (10.5, 0.08)


def test_names_and_arguments_remain():
    now = arguments_by_name()
    for name, arguments in frozen("arguments.txt").items():
        by_position = [word for word in arguments if word.startswith("+")]
        assert now[name][: len(by_position)] == by_position and set(arguments) <= set(now[name]), name


def test_every_name_and_argument_is_in_the_reference():
    sections = re.sub(r"(?ms)^```.*?^```", "", REFERENCE).split("\n### ")
    for name, arguments in arguments_by_name().items():
        mention = re.compile(rf"`{name.rpartition('.')[2]}" + (r"\(" if arguments else "`"))
        own = [section for section in sections if mention.search(section.partition("\n")[0])]
        quoted = " ".join(re.findall(r"`([^`]+)`", next(filter(mention.search, [*own, *sections]))))
        assert {word.lstrip("+") for word in arguments} <= set(re.findall(r"\w+", quoted)), name


def test_the_rules_that_dialects_use_remain():
    for parents, names in frozen("rules.txt").items():
        row = next(line for line in REFERENCE.splitlines() if line.startswith(f"| `{parents.split()[0]}`"))
        assert set(re.findall(r"(\w+)`", row.split("|", 2)[2])) >= set(names)
        for grammar in (g for parent in parents.split() for g in entries()[parent].unvalidated_grammars()):
            assert set(names) <= set(re.findall(r"^(\w+)[.{:]", grammar.text, re.M)), grammar.name


def test_records_and_fields_stay_in_their_places():
    now = fields_by_line()
    for subject, fields in frozen("fields.txt").items():
        line, _, revisions = subject.rpartition(" ")
        is_by_place = any("@" in field for field in fields) or line.startswith("rawx ")
        for revision in revisions.split(","):
            found = now[line, revision]
            assert set(fields) <= set(found) if is_by_place else fields == found, (line, revision)


def test_no_built_in_name_starts_with_user():
    texts = [grammar.text for entry in entries().values() for grammar in entry.unvalidated_grammars()]
    names = [f"{line} {' '.join(fields)}" for (line, _), fields in fields_by_line().items()]
    assert re.findall(r"\b_?user_\w*", " ".join([*texts, *names]), re.IGNORECASE) == []
