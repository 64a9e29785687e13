"""The oracles that find wrong numbers, and the count of what they compared."""

import json
from pathlib import Path
from random import Random

import numpy as np
import pytest

import pfkit
from pfkit import fuzz
from pfkit.cli import main
from pfkit.core.diagnostics import DROPPED, RENAMED, Place, Report, diagnose
from pfkit.declare import Record, Style, integer
from pfkit.formats.common.mapping import Negated
from pfkit.formats.common.update import FieldUpdates
from pfkit.formats.pcflo import updating as pcflo_updating
from pfkit.formats.psse.raw.columns import Metered
from pfkit.formats.psse.seq import lowering as seq_lowering
from pfkit.formats.psse.seq import transformers as seq_transformers
from pfkit.fuzz import scheduler, shrinking
from pfkit.fuzz.comparison import Excuses, compare
from pfkit.fuzz.context import FuzzContext
from pfkit.fuzz.generators.networks import draw_transformer_network, network_of
from pfkit.fuzz.generators.plain_cases import plain_case
from pfkit.fuzz.generators.records import by_kind, draw_records, printed
from pfkit.fuzz.oracles import declarations, judge
from pfkit.fuzz.oracles.balance import require_balance
from pfkit.fuzz.trees import known_difference
from pfkit.fuzz.trial import Trial, Violation
from pfkit.fuzz.worker import FuzzJob, TrialRunner
from tests.compiler.toys import parse, toy
from tests.fuzz.planted import END_OF_LOWERING, plant
from tools.planted_faults.faults import FAULTS

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _no_shrinking(monkeypatch):
    monkeypatch.setattr(shrinking, "_MOST_ATTEMPTS", 0)


def only(monkeypatch, *oracles):
    monkeypatch.setattr(scheduler, "_weights", lambda *_: dict.fromkeys(oracles, 1.0))


def dialect(tmp_path, parent, statement, arguments=""):
    """Load the dialect ``spoilt``, whose lowering ends with this statement."""
    folder = tmp_path / "spoilt"
    folder.mkdir()
    manifest = f'declaration_version = 1\nname = "spoilt"\ntitle = "Spoilt"\nparent = "{parent}"\n'
    (folder / "format.toml").write_text(manifest + 'meaning = "meaning.py"\n')
    (folder / "format.py").write_text(f"from pfkit.declare import Dialect\nFORMAT = Dialect({arguments})\n")
    (folder / "meaning.py").write_text(
        "from pfkit.lowering import Meaning, inherited\n"
        "def lower(documents, lowering):\n"
        "    net = inherited('spoilt').lower(documents, lowering)\n"
        f"    {statement}\n"
        "    return net\n"
        "MEANING = Meaning(lower=lower)\n"
    )
    pfkit.load_grammar(folder)


def test_every_planted_fault_still_applies():
    faults = [fault for group in FAULTS.values() for fault in group]
    assert len({fault.name for fault in faults}) == len(faults) >= 40
    for fault in faults:
        text = (ROOT / fault.path).read_text(encoding="utf-8")
        assert fault.old in text and fault.old != fault.new, fault.name
        compile(text.replace(fault.old, fault.new, 1), fault.path, "exec")


def test_a_loss_excuses_only_its_own_column():
    net = network_of(plain_case(False))
    again = net.copy()
    again.lines["r_pu"], again.lines["x_pu"] = 0.0, 0.11
    result = compare(net, again, Excuses([diagnose(DROPPED, "", Place(record="lines", field="r_pu"))]))
    assert {loss.partition(":")[0] for loss in result.silent_losses} == {"lines.x_pu"}
    assert "lines.r_pu" not in result.compared and "lines.charging_pu" in result.compared


@pytest.mark.parametrize(
    ("parent", "table", "column"),
    [("matpower", "generators", "q_min_mvar"), ("cdf", "transformers", "w1_flow_max_mva")],
)
def test_a_dialect_that_spoils_one_column(parent, table, column, tmp_path, monkeypatch):
    dialect(tmp_path, parent, f"net.{table}['{column}'] *= 1.1")
    only(monkeypatch, "columns")
    failures = fuzz.run("spoilt", runs=10, seed=1, isolated=False).failures
    assert [failure.message.partition(":")[0] for failure in failures] == [f"{table}.{column}"]


@pytest.mark.parametrize(
    ("parent", "statement", "column"),
    [
        ("matpower", "net.vsc_lines['to_loss_kw'] *= 1.1", "vsc_lines.to_loss_kw"),  # Only some devices fit.
        ("cdf", "net.generators['v_set_pu'] *= 1.1", "generators.v_set_pu"),  # A warning names the column.
    ],
)
def test_a_column_of_a_device_or_of_a_warning(parent, statement, column, tmp_path, monkeypatch):
    dialect(tmp_path, parent, statement)
    only(monkeypatch, "columns")
    failures = fuzz.run("spoilt", runs=9, seed=1, isolated=False).failures
    assert column in [failure.message.partition(":")[0] for failure in failures]


def test_a_warning_excuses_only_as_many_rows_as_it_counts():
    net = network_of(plain_case(False))
    again = net.copy()
    again.lines["r_pu"] = 0.0
    for count, losses in ((1, 1), (2, 0)):
        report = Report()
        report.add(DROPPED, "", Place(record="lines", field="r_pu"), count)
        assert len(compare(net, again, Excuses(report.diagnostics, counted=True)).silent_losses) == losses


def test_a_writer_that_warns_of_its_own_mistake(tmp_path, monkeypatch):
    monkeypatch.setattr(Metered, "emitted", lambda _, shares: np.where(shares > 0.5, 1, 2))
    case = plain_case(False)
    trial = Trial(oracle="columns", format="raw", revision=35, network=case)
    assert "when it is written a second time" in judge(trial, FuzzContext(tmp_path)).message


def test_a_sign_that_reading_and_writing_share(monkeypatch):
    monkeypatch.setattr(Negated, "lowered", lambda _, values: values)
    only(monkeypatch, "network", "equivalence")
    failures = fuzz.run("raw", runs=14, revision=35, isolated=False).failures
    assert [failure.message.partition(":")[0] for failure in failures] == ["fixed shunts"]


def test_a_respelling_that_changes_a_rating(tmp_path, monkeypatch):
    dialect(tmp_path, "matpower", "pass", "respellings={'wrong': lambda doc: doc['branch'].set(0, rate_b=7)}")
    only(monkeypatch, "network", "equivalence")
    (failure,) = fuzz.run("spoilt", runs=5, isolated=False).failures
    assert "rate2_mva" in failure.message


def test_a_solution_that_does_not_balance():
    net = network_of(draw_transformer_network(Random(1)))
    solution = pfkit.solve(net, controls="none")
    require_balance(net, solution)
    for table, column in (("loads", "current_q_mvar"), ("transformers", "x23_pu"), ("lines", "to_g_pu")):
        other = net.copy()
        other.tables[table][column] *= 1.1
        with pytest.raises(Violation, match="is out by"):
            require_balance(other, solution)


def test_a_default_that_the_writer_contradicts(tmp_path, monkeypatch):
    trial = Trial(oracle="defaults", format="epc", revision="standard")
    assert judge(trial, FuzzContext(tmp_path)) is None
    monkeypatch.setitem(declarations.OWN_DEFAULTS, "epc", "")
    assert "its default is" in judge(trial, FuzzContext(tmp_path)).message


def test_a_written_code_that_is_not_among_the_choices(tmp_path, monkeypatch):
    plant(tmp_path, 'integer("bus", "Bus")', 'integer("bus", "Bus", choices=(1, 2))')
    only(monkeypatch, "columns")
    assert "not among its choices" in fuzz.run("limits", runs=1, isolated=False).failures[0].message


@pytest.mark.parametrize(
    ("oracles", "runs", "status"),
    [(["columns"], 1, 1), (["values", "columns"], 6, 1), (["values", "columns"], 2, 0), (["values"], 1, 0)],
)
def test_a_campaign_that_compares_nothing_fails(oracles, runs, status, tmp_path, monkeypatch, capsys):
    plant(tmp_path, 'return [Emitted({"limit": Table(columns)})]', "return []")
    only(monkeypatch, *oracles)
    outcome = fuzz.run("limits", runs=runs, isolated=False)
    monkeypatch.setattr(fuzz, "run", lambda *_, **__: outcome)
    assert main(["fuzz", "limits"]) == status
    assert ("nothing-compared" in capsys.readouterr().err) == bool(status)


def test_a_companion_that_spoils_one_column(tmp_path, monkeypatch):
    plant(tmp_path, END_OF_LOWERING, 'net.buses["v_min_pu"] *= 1.1')
    only(monkeypatch, "columns")
    assert fuzz.run("limits", runs=1, isolated=False).failures[0].message.startswith("buses.v_min_pu")


def test_a_dialects_respelling_that_is_not_equivalent(tmp_path, monkeypatch):
    dialect(tmp_path, "matpower", "pass", "respellings={'wrong': lambda doc: doc['branch'].set(0, br_x=0.7)}")
    only(monkeypatch, "network", "equivalence")
    outcome = fuzz.run("spoilt", runs=5, isolated=False, save=tmp_path / "failures")
    (failure,) = outcome.failures
    assert failure.message.startswith("wrong: the admittance between buses")
    assert outcome.runs_by_subject["admittances"] == 2  # The parent's own respellings pass.
    assert fuzz.replay(failure.path, isolated=False).message == failure.message


def test_lost_angles_do_not_excuse_an_update_that_writes_nothing(monkeypatch):
    monkeypatch.setattr(FieldUpdates, "apply", lambda *_: None)
    only(monkeypatch, "network", "updating")
    assert {failure.oracle for failure in fuzz.run("pcflo", runs=4, isolated=False).failures} == {"updating"}


def test_an_update_that_counts_units_out_of_service(tmp_path, monkeypatch):
    trial = Trial(oracle="updating", format="pcflo", revision="bdat", network=plain_case(False))
    assert judge(trial, FuzzContext(tmp_path)) is None
    monkeypatch.setattr(pcflo_updating, "peek", lambda table, name: name == "in_service" or table[name])
    assert judge(trial, FuzzContext(tmp_path)).message.startswith("generators.p_mw")


def test_renaming_does_not_excuse_names_that_become_equal():
    net = network_of(plain_case(False))
    renamed = Excuses([diagnose(RENAMED, "", Place(record="buses", field="name"))], counted=True)
    for names, losses in (("ABCD", []), ("ABCC", ["buses.name: 4 distinct names become 3"])):
        again = net.copy()
        again.buses["name"] = list(names)
        assert compare(net, again, renamed).silent_losses == losses


@pytest.mark.parametrize(
    ("module", "code", "column"),
    [
        (seq_lowering, "_IN_OHMS", "ohms: generators.grounding_"),
        (seq_transformers, "_IN_OHMS", "ohms: transformers."),
        (seq_transformers, "_ON_PAIR_BASE", "own MVA bases: transformers."),
    ],
)
def test_a_unit_code_that_no_writer_uses(module, code, column, monkeypatch):
    monkeypatch.setattr(module, code, 9)
    only(monkeypatch, "columns", "equivalence")
    (failure,) = fuzz.run("seq", runs=30, seed=1, revision=35, isolated=False).failures
    assert failure.message.startswith(column)


def test_networks_are_written_only_in_revisions_that_can_be(tmp_path, monkeypatch):
    only(monkeypatch, "network")
    events = TrialRunner(FuzzContext(tmp_path)).events(FuzzJob("matpower", 8, 1))
    assert {e.revision for e in events if isinstance(e, Trial) and e.oracle == "network"} == {2}


def test_a_run_that_compares_nothing_is_counted_apart(tmp_path, monkeypatch):
    plant(tmp_path, 'return [Emitted({"limit": Table(columns)})]', "return []")
    only(monkeypatch, "columns")
    outcome = fuzz.run("limits", runs=4, isolated=False)
    assert (outcome.empty_runs, sum(outcome.runs_by_subject.values()), outcome.failed_runs) == (4, 0, 0)
    assert not outcome.columns["compared"].any()


def test_the_summary_names_the_columns_that_were_never_compared(tmp_path, monkeypatch, capsys):
    plant(tmp_path)
    only(monkeypatch, "columns")
    outcome = fuzz.run("limits", runs=1, isolated=False)
    assert outcome.columns["column"][outcome.columns["compared"]].tolist() == [
        "number",
        "v_max_pu",
        "v_min_pu",
    ]
    monkeypatch.setattr(fuzz, "run", lambda *_, **__: outcome)
    assert main(["fuzz", "limits", "--all"]) == 0
    assert "lines: every column" in capsys.readouterr().out
    assert main(["fuzz", "limits", "--json"]) == 0
    (facts,) = json.loads(capsys.readouterr().out)["formats"]
    assert (facts["runs_by_subject"]["columns"], facts["empty_runs"]) == (1, 0)


def test_a_record_is_generated_under_each_of_its_parents(tmp_path):
    rules = """
start: (box | bag | item)*
box: "BOX" N _EOL (item | box)* "END" _EOL
bag: "BAG" N _EOL item* "END" _EOL
item: "ITEM" N _EOL
N: /-?[0-9]+/
_EOL: /\\n+/
%ignore " "
"""
    records = [
        Record(kind, "", [integer("n", "")], prefix=f"{kind.upper()} ", ending="END\n" * (kind != "item"))
        for kind in ("box", "bag", "item")
    ]
    grammar, seen = toy(tmp_path, rules, records, style=Style(delimiter=" ", empty=None)), set()
    for seed in range(12):
        known = draw_records(Random(seed), grammar)
        assert known_difference(known, parse(grammar, printed(known, grammar, Report())), grammar) is None
        seen |= {(kind, parent.kind) for kind, rows in by_kind(known).items() for _, parent in rows}
    assert seen == {("box", ""), ("box", "box"), ("bag", ""), ("item", ""), ("item", "box"), ("item", "bag")}
