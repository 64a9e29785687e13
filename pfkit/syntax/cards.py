"""Cards: records whose fields stand in fixed columns.

A card is declared as a construct ``Struct``, such as ``Struct(at(1, 4, integer(...)), at(6, 17,
text(...)))``. It parses and builds by itself, and the reference engine parses cards with it. The compiled
engine, the printer and the editor use the table of columns into which ``compile_card`` flattens it.

``at`` goes to its own columns, and ``Const`` and ``Padding`` follow the member before them. In an ``Array``,
``at`` gives the columns of the first repeat, and each later repeat follows the one before it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Literal, NamedTuple, NoReturn, get_args

import construct

from pfkit.syntax.declaration import CardColumn, CardText, Condition, Field, Style, Value
from pfkit.syntax.formatting import fit_number
from pfkit.syntax.values import CellState, read_cell

Loose = Literal["", "start", "end", "both"]
# The members that a condition can name: a field, or a nested Struct. "_" is the enclosing Struct.
Scope = dict[str, Any]


@dataclass(frozen=True)
class CardReading:
    """Passed to ``Struct.parse`` as ``reading=``, to learn where each field was read from."""

    style: Style
    encoding: str
    # By the field's construct and its first column: the start and end of its text.
    spans: dict[tuple[Any, int], tuple[int, int]] = field(default_factory=dict)


@dataclass
class _Repeats:
    """Follows the repeats of an ``Array`` along one card. A field that is met again starts a new repeat."""

    visits: Counter[FieldColumns] = field(default_factory=Counter)
    repeat: int = 0
    shift: int = 0

    def column_of(self, member: FieldColumns, position: int) -> CardColumn:
        """The columns of this visit to a field, where the member before it ends at ``position``."""
        if self.visits[member] != self.repeat:
            self.repeat = self.visits[member]
            self.shift = position - member.start if self.repeat else 0
        self.visits[member] += 1
        return member.placed(member.start + self.shift)


class FieldColumns(construct.Construct):  # type: ignore[misc]
    """The construct for one field of a card."""

    def __init__(self, field: Field, start: int, width: int, margins: tuple[int, int], loose: Loose) -> None:
        super().__init__()
        self.field, self.start, self.width, self.margins, self.loose = field, start, width, margins, loose
        self.flagbuildnone = not field.required

    def placed(self, offset: int) -> CardColumn:
        before, after = self.margins
        loose_start, loose_end = self.loose in ("start", "both"), self.loose in ("end", "both")
        end = offset + self.width
        return CardColumn(offset, end, offset - before, end + after, loose_start, loose_end, self)

    def _next_column(self, stream: Any) -> CardColumn:
        repeats: _Repeats = vars(stream).setdefault("repeats", _Repeats())
        return repeats.column_of(self, stream.tell())

    def _parse(self, stream: Any, context: Any, path: str) -> Any:
        column, card = self._next_column(stream), stream.getvalue()
        start, end = read_span(card, column)
        stream.seek(column.end)
        reading = context._params.get("reading")
        style, encoding = (reading.style, reading.encoding) if reading else (Style(), "utf-8")
        cell = read_cell(card[start:end].ljust(end - start), self.field, style, encoding, on_card=True)
        if reading:
            reading.spans[self, column.start] = start, end
        elif cell.fault:
            raise construct.ValidationError(cell.fault, path=path)
        elif self.field.required and cell.state is CellState.ABSENT:
            raise construct.ValidationError("expected a value, as this field has no default", path=path)
        return cell.value

    def _build(self, value: Any, stream: Any, context: Any, path: str) -> Any:
        if value is None or (isinstance(value, float) and value != value):
            word = b" " * self.width
        elif isinstance(value, str) != (self.field.type == "text"):
            word = b""
        elif isinstance(value, str):
            word = value.encode().ljust(self.width)
        else:
            digits = fit_number(value, self.field, self.width)[0]
            word = digits.encode().rjust(self.width) if digits else b""
        if len(word) != self.width:
            message = f"{value!r} is no {self.field.type} value that fits {self.width} columns"
            raise construct.ValidationError(message, path=path)
        start = self._next_column(stream).start
        before = stream.getvalue()[:start]
        stream.seek(0)
        stream.write(before.replace(b"\0", b" ").ljust(start) + word)  # Padding writes zero bytes.
        return self.field.absent_value if value is None else value


def place_field(first: int, last: int, field: Field, read: tuple[int, int] | None, loose: Loose) -> Any:
    """See ``declare.at``."""
    if not (isinstance(first, int) and isinstance(last, int) and isinstance(field, Field)):
        raise TypeError("at takes the first column, the last column, and then a field")
    if loose not in get_args(Loose):
        raise ValueError(f"loose is 'start', 'end' or 'both', not {loose!r}")
    read_first, read_last = read or (first, last)
    if read and not 1 <= read_first <= first <= last <= read_last:
        raise ValueError(f"read={read} must take in the columns {first} to {last}")
    columns = FieldColumns(field, first - 1, last - first + 1, (first - read_first, read_last - last), loose)
    return field.name / columns


def read_span(card: bytes, column: CardColumn) -> tuple[int, int]:
    """The start and end of a field's text on one card."""
    start = resolve_loose_edge(card, column.read_start) if column.loose_start else column.read_start
    return start, max(
        start, resolve_loose_edge(card, column.read_end) if column.loose_end else column.read_end
    )


def resolve_loose_edge(card: bytes, edge: int) -> int:
    """Find where a field really ends when a decimal number lies across its loose edge.

    The edge moves to the nearer end of the number, so the whole number goes to the field that has most of
    it. If the digits there have no decimal point, or more than one, the edge stays.
    """
    start = end = min(edge, len(card))
    while start > 0 and card[start - 1] in b"0123456789.":
        start -= 1
    while end < len(card) and card[end] in b"0123456789.":
        end += 1
    if start > 0 and card[start - 1] in b"+-":
        start -= 1
    if not start < edge < end or card.count(b".", start, end) != 1:
        return edge
    return start if edge - start <= end - edge else end


class CompiledCard(NamedTuple):
    """A card's Struct as plain tables."""

    fields: list[tuple[Field, CardColumn]]
    texts: list[CardText]


@cache
def compile_card(card: Any) -> CompiledCard:
    """Flatten a card's Struct. A member that cannot be compiled is a ``TypeError`` that names it."""
    if type(card) is not construct.Struct:
        _refuse(card, "a card is a Struct")
    compiler = _CardCompiler()
    compiler.add(card, {}, ())
    return CompiledCard(compiler.fields, compiler.texts)


def _refuse(member: Any, reason: str) -> NoReturn:
    name = next(
        (name for name, value in vars(construct).items() if value is member),
        # These are functions of construct, which make an object of another class.
        {"StringEncoded": "PaddedString or CString", "Padded": "Padded or Padding"}.get(
            type(member).__name__, type(member).__name__
        ),
    )
    raise TypeError(f"construct's {name} cannot be compiled here: {reason}")


def _unnamed(member: Any) -> Any:
    while isinstance(member, construct.Renamed):
        if member.parsed is not None:
            _refuse(member.subcon, "a member has no hook that runs after parsing")
        member = member.subcon
    return member


class _CardCompiler:
    """Walks a Struct as construct's parser would, and notes the columns of every branch."""

    def __init__(self) -> None:
        self.fields: list[tuple[Field, CardColumn]] = []
        self.texts: list[CardText] = []
        self.repeats = _Repeats()
        self.position: int | None = 0  # None after a member whose width depends on the data.
        self.number = ""  # Inside an Array, the number of the repeat, which ends each field's name.

    def add(self, member: Any, scope: Scope, conditions: tuple[Condition, ...]) -> Any:
        """Add a member. Return what a condition finds under its name: a placed field, a scope or None."""
        member = _unnamed(member)
        kind = type(member)
        if kind is construct.Struct:
            return self._struct(member, scope, conditions)
        if kind in (FieldColumns, construct.Enum, construct.ExprValidator):
            return self._field(member, conditions)
        if kind is construct.Const and type(member.subcon) is construct.Bytes:
            self._text(member, member.value, len(member.value), conditions)
        elif kind is construct.Padded and member.subcon is construct.Pass and type(member.length) is int:
            self._text(member, b"", member.length, conditions)
        elif kind is construct.Array:
            self._array(member, scope, conditions)
        elif kind in (construct.IfThenElse, construct.Switch):
            self._branches(member, scope, conditions)
        elif member is not construct.Pass:
            known = "Const of bytes, Padding, Array, Struct, OneOf, Enum, If, IfThenElse and Switch"
            _refuse(member, f"a card holds fields placed with at(), and {known}")
        return None

    def _struct(self, struct: Any, outer: Scope, conditions: tuple[Condition, ...]) -> Scope:
        scope: Scope = {"_": outer, "_root": outer.get("_root")}
        scope["_root"] = scope["_root"] or scope
        for member in struct.subcons:
            count = len(self.fields)
            scope[member.name] = self.add(member, scope, conditions)
            if len(self.fields) > count and not member.name:
                _refuse(member, 'it holds a field, so it needs a name, as in "name" / ...')
        return scope

    def _field(self, member: Any, conditions: tuple[Condition, ...]) -> tuple[Field, CardColumn]:
        placed = member if isinstance(member, FieldColumns) else _unnamed(member.subcon)
        if not isinstance(placed, FieldColumns):
            _refuse(member, "OneOf and Enum take one field that is placed with at()")
        if not self.number and self.repeats.visits[placed]:
            _refuse(member, f"{placed.field.name} is placed twice; in a Switch, give its cases one object")
        column, declared = self.repeats.column_of(placed, self.position or 0), placed.field
        if member is not placed:
            codes = _codes(member, declared)
            column, declared = column._replace(codes=codes), _coded_field(declared, codes)
        if self.number:
            declared = replace(declared, name=declared.name + self.number)
        if conditions:
            column = column._replace(conditions=conditions, is_required=declared.required)
            otherwise = f"required where {conditions[-1].field.name} calls for it"
            declared = replace(declared, otherwise=otherwise) if declared.required else declared
        self.position = column.end
        self.fields.append((declared, column))
        return declared, column

    def _text(self, member: Any, text: bytes, width: int, conditions: tuple[Condition, ...]) -> None:
        if self.position is None:
            _refuse(member, "it follows branches of unequal width, so its columns are not fixed")
        if not (text.isascii() and text.decode().isprintable()):
            _refuse(member, "its text must be printable ASCII")
        self.texts.append(CardText(self.position, self.position + width, text, conditions))
        self.position += width

    def _array(self, array: Any, scope: Scope, conditions: tuple[Condition, ...]) -> None:
        if type(array.count) is not int or array.discard or self.number:
            _refuse(array, "it needs a fixed count, and cannot discard or stand in another Array")
        first_field, first_text = len(self.fields), len(self.texts)
        for repeat in range(array.count):
            self.number = str(repeat + 1)
            self.add(array.subcon, scope, conditions)
        self.number = ""
        # A later repeat has its first field straight after the member before it, so the first must have too.
        for declared, column in self.fields[first_field : first_field + 1] if array.count > 1 else ():
            ends = [text.end for text in self.texts[first_text:] if text.start < column.start]
            if ends and ends[-1] != column.start:
                _refuse(
                    array, f"its repeats would differ; fill the columns before {declared.name} with Padding"
                )

    def _branches(self, member: Any, scope: Scope, conditions: tuple[Condition, ...]) -> None:
        """Add every branch of an If or a Switch, each with the condition under which a card has it."""
        if self.number:
            _refuse(member, "an If or a Switch cannot stand in an Array")
        is_switch = isinstance(member, construct.Switch)
        function = member.keyfunc if is_switch else member.condfunc
        cases = member.cases if is_switch else {True: member.thensubcon}
        default = member.default if is_switch else member.elsesubcon
        deciding, column = _deciding_field(member, function, scope)
        if conditions[: len(column.conditions)] != column.conditions:
            _refuse(member, f"it depends on {deciding.name}, which only some of these cards have")

        def branch_of(value: Value) -> Any:
            try:
                key = function(_Context(scope, {deciding.name: value}))
            except _OtherField as other:
                _refuse(
                    member, f"it depends on {deciding.name} and on {other.placed[0].name}; nest two of them"
                )
            return cases.get(key if is_switch else bool(key), default)

        constants = [*_constants(function), *(cases if is_switch else ())]
        samples, start, ends = _samples(deciding, column, constants), self.position, set()
        for sample in samples:  # This refuses a condition on two fields now, and not at some later file.
            branch_of(sample)
        for branch in dict.fromkeys([*cases.values(), default]):
            self.position = start
            condition = Condition(deciding, _leads_to(branch, branch_of), samples)
            self.add(branch, scope, (*conditions, condition))
            ends.add(self.position)
        self.position = ends.pop() if len(ends) == 1 else None


def _leads_to(branch: Any, branch_of: Callable[[Value], Any]) -> Callable[[Value], bool]:
    return lambda value: branch_of(value) is branch


def _codes(member: Any, declared: Field) -> dict[Value, Value]:
    """What a card may have in a field of OneOf or Enum, each with the value that the tree then holds."""
    codes: dict[Value, Value]
    if isinstance(member, construct.Enum):
        codes = {code: str(label) for label, code in member.encmapping.items()}
        if declared.type != "integer" or len(codes) < len(member.encmapping):
            _refuse(member, "it takes an integer field, and one name for each number")
    else:
        # OneOf keeps its list only in the closure of its test, where NoneOf has another name for it.
        test = _closure(member._validate).get("validator")
        if "valids" not in _closure(test):
            _refuse(member, "of the validators, only OneOf is known, and not NoneOf or another")
        codes = {value: value for value in sorted(_closure(test)["valids"], key=repr)}
    if not codes or any(isinstance(code, str) != (declared.type == "text") for code in codes):
        _refuse(member, f"it needs {declared.type} values for {declared.name}")
    if not declared.required and declared.absent_value not in codes:
        _refuse(member, f"the default of {declared.name} must be one of its values")
    return codes


def _closure(function: Any) -> dict[str, Any]:
    cells = getattr(function, "__closure__", None) or ()
    names = function.__code__.co_freevars if cells else ()
    return {name: cell.cell_contents for name, cell in zip(names, cells, strict=True)}


def _coded_field(declared: Field, codes: Mapping[Value, Value]) -> Field:
    """The field as the tree shows it. That of an Enum is a text, which holds the names."""
    choices = tuple(codes.values())
    default = None if declared.required else codes[declared.absent_value]
    shown_type = "text" if isinstance(choices[0], str) else declared.type
    return replace(declared, type=shown_type, choices=choices, default=default)


class _OtherField(Exception):
    """A condition has asked for a field whose value it was not given."""

    def __init__(self, placed: tuple[Field, CardColumn]) -> None:
        self.placed = placed


class _Context:
    """Stands for construct's ``this`` in a condition. It knows the values of only some fields."""

    def __init__(self, scope: Scope, values: Mapping[str, Value]) -> None:
        self.__scope, self.__values = scope, values

    def __getitem__(self, name: str) -> Any:
        found = self.__scope.get(name)
        if found is None:
            raise TypeError(f"an If or a Switch depends on {name!r}, which is no earlier field of its Struct")
        if isinstance(found, dict):
            return _Context(found, self.__values)
        if found[0].name not in self.__values:
            raise _OtherField(found)
        return self.__values[found[0].name]

    __getattr__ = __getitem__


def _deciding_field(member: Any, function: Any, scope: Scope) -> tuple[Field, CardColumn]:
    """The first field that a condition asks for."""
    try:
        if callable(function):
            function(_Context(scope, {}))
    except _OtherField as asked:
        return asked.placed
    _refuse(member, "it must depend on an earlier field, as in this.kind == 1")


def _constants(expression: Any) -> Iterator[Any]:
    """The constants in a ``this`` expression or in a function."""
    if isinstance(expression, construct.expr.ExprMixin):
        for operand in ("lhs", "rhs", "operand"):
            yield from _constants(vars(expression).get(operand))
    elif isinstance(expression, tuple | frozenset):
        for item in sorted(expression, key=repr):
            yield from _constants(item)
    elif hasattr(expression, "__code__"):
        yield from _constants((*expression.__code__.co_consts, *_closure(expression).values()))
    else:
        yield expression


def _samples(deciding: Field, column: CardColumn, constants: list[Any]) -> tuple[Value, ...]:
    """Values of a deciding field that are likely to reach every branch."""
    if column.codes:
        return deciding.choices
    values: list[Value]
    if deciding.type == "text":
        values = [*(c for c in constants if isinstance(c, str) and c), "K"]
    else:
        numbers = [c for c in (*constants, 0) if isinstance(c, int | float)]
        number_type = int if deciding.type == "integer" else float
        values = [number_type(number + step) for number in numbers for step in (0, 1, -1)]
    width = column.end - column.start
    fitting = (v for v in values if len(v if isinstance(v, str) else f"{v:g}") <= width)
    return tuple(dict.fromkeys([*deciding.choices, *fitting]))
