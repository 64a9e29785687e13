"""The parts of construct that a card may use, in both engines, the printer, the editor and the fuzzer."""

import construct
import pytest

import pfkit
from pfkit import fuzz
from pfkit.compiler.registry.catalogue import folder_named, register
from pfkit.declare import at, integer
from pfkit.kit.checking import check_format
from tests.kit.folders import folder, refusal, where

GRAMMAR = "start: (unit _EOL)*\nunit: CARD\nCARD: /[^\\r\\n]+/\n_EOL: /(\\r\\n?|\\n)+/\n"
DECLARED = """\
from construct import *
CARD = {}
FORMAT = Format(records=[Record("unit", "A unit", CARD)], revisions=[Revision(1, "g.lark")])
"""
UNIT = """Struct(
    Const(b"U"), Padding(1),
    "head" / Struct(at(3, 5, integer("bus", "Bus")),
        "side" / OneOf(at(6, 6, text("side", "Side", "A")), "AB")),
    "kind" / Enum(at(8, 8, integer("kind", "Kind", 0)), idle=0, power=1, voltage=2),
    "target" / Switch(this.kind, {
        "power": at(10, 14, real("mw", "Output")),
        "voltage": Struct(at(10, 12, real("kv", "Voltage", 11.0)), Const(b"kV")),
    }),
    "note" / If(lambda this: this.head.bus > 50, at(16, 19, text("note", "Note", ""))),
    "steps" / Array(2, Struct(at(21, 22, integer("n", "Steps", 0)),
        at(24, 27, real("b", "Size", 0.0)), Const(b";"))),
)"""
POWER = b"U   7B 1  12.5       3  1.5; 4  2.5;\n"
VOLTAGE = b"U  60  2 33.kV east        ; 1  0.5;\n"


def declared(root, card):
    return folder(root, format=DECLARED.format(card), grammar=GRAMMAR)


@pytest.fixture
def parse(tmp_path):
    pfkit.load_grammar(declared(tmp_path, UNIT))
    return lambda text, engine="compiled": pfkit.parse(text, format="acme", engine=engine)


@pytest.mark.parametrize("engine", ["compiled", "reference"])
def test_each_member_is_read(parse, engine):
    units = parse(POWER.replace(b"5     ", b"5 junk", 1) + VOLTAGE, engine)["unit"]
    power, voltage = units.rows()
    assert list(power.values()) == [7, "B", "power", 12.5, 11.0, "", 3, 1.5, 4, 2.5]
    assert list(power) == ["bus", "side", "kind", "mw", "kv", "note", "n1", "b1", "n2", "b2"]
    assert [voltage[name] for name in ("side", "kind", "kv", "note", "b2")] == [
        "A",
        "voltage",
        33,
        "east",
        0.5,
    ]
    assert units.given("mw").tolist() == [True, False] and check_format(folder_named("acme")) == []


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize(
    ("card", "column", "words"),
    [
        (POWER.replace(b"U", b"V"), 1, "expected 'U'"),
        (POWER.replace(b"7B", b"7C"), 6, "one of 'A', 'B'"),
        (POWER.replace(b"B 1", b"B 5"), 8, "one of 0, 1, 2"),
        (POWER.replace(b"12.5", b"    "), 14, "Output"),
        (VOLTAGE.replace(b"kV", b"MW"), 13, "expected 'kV'"),
        (POWER.replace(b"2.5;", b"2.5"), 36, "expected ';'"),
    ],
)
def test_a_wrong_card_is_told_at_its_column(parse, engine, card, column, words):
    fault = refusal(parse, POWER + card, engine)
    assert (fault.line, fault.column) == (2, column) and words in fault.message


def test_the_struct_parses_and_builds_by_itself(parse):
    card = folder_named("acme").module("format").CARD
    parsed = card.parse(POWER)
    assert (parsed.head.side, parsed.kind, parsed.target, parsed.steps[1].b) == ("B", "power", 12.5, 2.5)
    assert card.build(parsed) + b"\n" == POWER
    with pytest.raises(construct.ValidationError, match="fits 3 columns"):
        card.build({**parsed, "head": {"bus": 1234, "side": "A"}})


def test_cards_are_printed_and_edited(parse):
    document = parse(POWER)
    units = document["unit"]
    units.append(bus=60, kind="voltage", kv=33.0, note="east", n2=1, b2=0.5)
    assert bytes(document) == POWER + VOLTAGE
    for fields in ({"kv": 20.0}, {"side": "C"}, {"kind": "off"}, {"kind": "idle"}, {"note": "x"}):
        refusal(units.set, 0, **fields)
    refusal(units.set, 1, bus=5)  # Its note would be lost.
    refusal(units.append, bus=1, kind="idle", mw=3.0)
    refusal(units.append, bus=1, kind="off")
    units.set(0, side="A", b2=9.5)
    assert bytes(document) == POWER.replace(b"7B", b"7A").replace(b"2.5;", b"9.5;") + VOLTAGE


def test_the_fuzzer_reaches_every_branch(parse):
    result = fuzz.run("acme", runs=120, seed=1)
    assert result.failures == [] and result.coverage["reached"].all()


KIND, MW = 'at(1, 1, integer("kind", "Kind"))', 'at(3, 6, real("mw", "Output"))'


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ('"a" / Int16ub', "Int16ub"),
        ('"a" / PaddedString(4, "ascii")', "PaddedString"),
        (f'"a" / GreedyRange({MW})', "GreedyRange"),
        ('"a" / Computed(3)', "Computed"),
        (f'"a" / NoneOf({MW}, [1])', "NoneOf"),
        (f'"a" / Array(this.kind, {MW})', "fixed count"),
        (f"If(this.kind == 1, {MW})", "needs a name"),
        (f'"a" / If(this.later, {MW})', "no earlier field"),
        (f'{MW}, "a" / If(this.kind < this.mw, Const(b"x"))', "kind and on mw"),
        (f'"a" / If(this.kind, {MW}), Const(b"x")', "not fixed"),
        (f"Padding(3), {MW}", "overlap"),
        (f'"a" / If(this.kind > 1, {MW}), "b" / If(this.kind < 3, {MW.replace("mw", "kv")})', "overlap"),
    ],
)
def test_check_refuses_the_rest_by_name(tmp_path, members, words):
    (fault,) = check_format(register(declared(tmp_path, f"Struct({KIND}, {members})")))
    assert words in fault.message and where(fault) in ("format.py:3", "format.py:4")


def test_a_struct_by_itself_refuses_a_blank_field_that_has_no_default():
    with pytest.raises(construct.ValidationError, match="no default"):
        construct.Struct(at(1, 3, integer("bus", "Bus number"))).parse(b"   ")
