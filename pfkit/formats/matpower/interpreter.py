"""Works out the case that a MATPOWER file would return, by going through its lines in order.

The grammar has already parsed the matrices and cell arrays, and has kept every other line as text.
``evaluate`` assigns each matrix in its turn, and passes the other lines to ``statements``. The amount of work
is limited, so that no file can exhaust time or memory.

``infer_revision`` tells a function that returns separate matrices (revision 1) from one that returns a struct
(revision 2).
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import limits, sorting
from pfkit.core.arrays import Array, Ints
from pfkit.core.diagnostics import (
    BAD_FIELD,
    BAD_VALUE,
    IGNORED,
    INCOMPLETE,
    MISSING_FIELD,
    OVER_LIMIT,
    SYNTAX,
    UNSUPPORTED,
    Place,
    Report,
)
from pfkit.core.table import Table
from pfkit.formats.matpower.case import (
    CELL_ARRAYS,
    MATRICES,
    NETWORK_FIELDS,
    MatpowerCase,
    Matrix,
    column_of,
    fields_of,
    optional_matrix,
)
from pfkit.formats.matpower.expressions import MatlabWorkspace, OutsideSubsetError, TooMuchWorkError, parse
from pfkit.formats.matpower.statements import (
    BracketError,
    MatlabStatement,
    SkippedError,
    StatementRunner,
    StatementSplitter,
)
from pfkit.formats.meaning import start_of
from pfkit.syntax.document import Document, source_of
from pfkit.syntax.records import Records
from pfkit.syntax.source import Source

_SEVERAL_OUTPUTS = re.compile(rb"\[[ \t]*+\w++[ \t,]++\w")
# An assignment that no semicolon, bracket or comment ends.
_OPEN_STATEMENT = re.compile(rb"[^%#=]*=[^%#]*[^;,\]}%#]")
_HEAD_BYTES = 1 << 14

EVALUATED_CHARACTERS = 200_000  # The limit for all statements and distinct cells of arithmetic together.
# The statements may compute WORK_AT_LEAST numbers, and WORK_PER_BYTE more for each byte of the file.
WORK_AT_LEAST = 1_000_000
WORK_PER_BYTE = 4

_STEPS = ("function", "version", "base", "heading", "statement")
_SCALARS = {"version": "mpc.version", "base": "mpc.baseMVA"}
_VERSION_1_OUTPUTS = ("basemva", "bus", "gen", "branch", "areas", "gencost")
# Version 2 put these columns between the data and the results of version 1.
_ADDED_IN_VERSION_2 = {"gen": ("pc1", "apf"), "branch": ("angmin", "angmax")}


def infer_revision(source: Source, report: Report) -> int:
    _check_last_line(source, report)
    keyword = folder_named("matpower").grammar(2).terminal("_FUNCTION")
    function = re.search(rb"(?<![^\r\n])(?:%b)" % keyword.pattern, source.text[:_HEAD_BYTES])
    return 1 if function and _SEVERAL_OUTPUTS.match(source.text, function.end()) else 2


def _check_last_line(source: Source, report: Report) -> None:
    """Report a file that seems to be cut off in its last statement.

    A case has no end mark, and a statement that is cut off may still be valid: ``/ 1e3`` becomes ``/ 1``.
    """
    start = int(source.line_starts[-2])
    if source.packaging.added_newline and _OPEN_STATEMENT.fullmatch(source.text[start:].rstrip()):
        message = "the last statement has neither a semicolon nor a line end, so the file may be cut short"
        report.add(INCOMPLETE, message, source.place(len(source.text) - 1))


def evaluate(document: Document, report: Report) -> MatpowerCase:
    return _Evaluation(document, report).run()


class _Evaluation:
    """One pass through a document, which builds up the workspace and then the case."""

    def __init__(self, document: Document, report: Report) -> None:
        self.document, self.report = document, report
        self.size = len(source_of(document).text)
        self.workspace = MatlabWorkspace(WORK_AT_LEAST + WORK_PER_BYTE * self.size)
        self.runner = StatementRunner(self.workspace)
        self.characters_left = EVALUATED_CHARACTERS
        self.case = MatpowerCase(base_mva=np.nan)
        self.splitter = StatementSplitter()
        self.statement_start = start_of(document)  # Where the unfinished statement began.
        self.version = "2"

    def run(self) -> MatpowerCase:
        """Take the matrices and statements in the order of the file, and return the finished case."""
        steps = sorted(
            (at, kind, row) for kind in _STEPS for row, at in enumerate(self.document[kind].offsets)
        )
        ends = [offset for offset, _, _ in steps[1:]] + [self.size]
        for number, ((offset, kind, row), end) in enumerate(zip(steps, ends, strict=False)):
            records = self.document[kind]
            if (self.runner.returned and not self.runner.blocks) or (kind == "function" and number):
                message = "the case's function ends before this line, so the rest has no effect"
                self.report.add(IGNORED, message, records.place(row))
                break
            if kind == "statement":
                self._run_line(records["text"][row], records.place(row))
                continue
            self._check_brackets()
            self._spend_characters(20, records.place(row))
            if self.runner.active:
                with self._statement(records.place(row)):
                    self._take(kind, row, offset, end)
        self._check_brackets()
        if self.runner.blocks:
            self.report.fail(SYNTAX, "an if or a loop has no end", self.document["statement"].place(-1))
        self.report.raise_errors()
        self._collect_variables()
        if self.version == "1":
            _convert_version_1(self.case)
        return self.case

    def _run_line(self, text: str, place: Place) -> None:
        if not self.splitter.open_brackets:
            self.statement_start = place
        try:
            statements = self.splitter.split(text, place.line or 1)
        except BracketError as error:
            self.report.fail(SYNTAX, str(error), place)
        for statement in statements:
            self._run(statement, self.statement_start if statement.line != place.line else place)

    def _run(self, statement: MatlabStatement, place: Place) -> None:
        text = statement.text
        if not re.match(r"[A-Za-z]", text) and not statement.assignments:
            self.report.fail(SYNTAX, "expected a statement; this may be a row outside its matrix", place)
        # An array of several lines is not evaluated, so parsing ends with its first line.
        self._spend_characters(len(text.partition("\n")[0]), place)
        with self._statement(place):
            self.runner.run(statement)

    def _check_brackets(self) -> None:
        if self.splitter.open_brackets:
            message = f"the {self.splitter.open_brackets[0]} of this statement is never closed"
            self.report.fail(SYNTAX, message, self.statement_start)

    def _take(self, kind: str, row: int, start: int, end: int) -> None:
        """Carry out a line that the grammar has parsed: the function line, version, base or an array.

        The rows of an array are the records between the offsets ``start`` and ``end``.
        """
        records = self.document[kind]
        if kind == "function":
            self._take_function(records["output"][row], records.place(row))
            self.case.title = records["title"][row]
            return
        variable = _SCALARS.get(kind) or records["text"][row].partition("=")[0].strip()
        line = records.place(row).line or 1
        if not self.runner.certain:
            self.runner.skip([variable], line, "it depends on a loop or a condition that pfkit cannot follow")
        if kind == "version":
            self.workspace.assign(variable, str(records["version"][row]))
        elif kind == "base":
            self.workspace.assign(variable, self._cells(records[[row]], "basemva", self.report)[None, :])
        else:
            self._take_array(variable, records["text"][row][-1], line, start, end)

    def _take_function(self, output: str, place: Place) -> None:
        names = re.findall(r"[A-Za-z]\w*", re.sub(r"\.\.\..*", "", output))
        if len(names) == 1:
            self.workspace.struct = names[0].lower()
        elif [name.lower() for name in names[:4]] == list(_VERSION_1_OUTPUTS[:4]):
            self.workspace.outputs = dict(zip(names, _VERSION_1_OUTPUTS, strict=False))
            self.workspace.struct, self.version = "<case>", "1"  # No variable can have this name.
        else:
            message = (
                "the function must return one struct, or else baseMVA, bus, gen and branch in that order"
            )
            self.report.fail(UNSUPPORTED, message, place)

    def _take_array(self, variable: str, bracket: str, line: int, start: int, end: int) -> None:
        """Assign a matrix or cell array to its field of the case, or skip it if it cannot be read as one."""
        key, others = self.workspace.key(variable), self._between("other", start, end)
        name = key.partition(".")[2]
        if self.workspace.case_field(variable) is None:
            self.runner.skip([variable], line, f"{variable} is not part of the case")
        elif len(self._between("operation", start, end)):
            self.runner.skip([variable], line, "an operator follows its closing bracket")
        elif name in MATRICES and bracket == "[" and not len(others):
            self._take_matrix(name, key, line, start, end)
        elif name in CELL_ARRAYS and bracket == "{":
            self.workspace.clear(variable)
            self.case.cell_arrays[name] = self._between(name, start, end)
        elif name in MATRICES or name in CELL_ARRAYS:
            if len(others) or name in self.case.cell_arrays or key in self.runner.matrices:
                brackets = "{ }" if name in CELL_ARRAYS else "[ ]"
                self.runner.skip([variable], line, f"it is read only as {name} between {brackets}")
        else:
            self.case.others[name] = others
            self.workspace.mark_unevaluated(variable, line)

    def _take_matrix(self, name: str, key: str, line: int, start: int, end: int) -> None:
        self.workspace.mark_unevaluated(key, line)
        self.runner.matrices.pop(key, None)
        with (
            nullcontext(self.report)
            if name in NETWORK_FIELDS
            else optional_matrix(name, self.report) as report
        ):
            matrix = self._matrix(name, start, end, report)
            if report is not self.report:
                report.raise_errors()
            self.runner.matrices[key] = matrix
            self.workspace.assign(key, matrix.values)

    def _between(self, kind: str, start: int, end: int) -> Records:
        records = self.document[kind]
        first, last = sorting.searchsorted(records.offsets, (start, end))
        return records if last - first == len(records) else records[np.arange(first, last)]

    def _matrix(self, kind: str, start: int, end: int, report: Report) -> Matrix:
        """Build a matrix from the rows between two offsets, which must all have the same length."""
        self._refuse_short(kind, self._between("short_row", start, end), report)
        records = self._between(kind, start, end)
        if not len(records):
            return Matrix.empty(kind)
        names = list(fields_of(kind))
        widths: Ints = np.array([records.given(name) for name in names]).sum(axis=0, dtype=np.int32)
        costs, first_row = (
            self._between("cost", start, end),
            int(sorting.searchsorted(self.document[kind].offsets, start)),
        )
        if len(costs):
            widths += np.bincount(costs.parent_rows - first_row, minlength=len(records))
        self._refuse_ragged(records, widths, report)
        values = np.empty((len(records), widths[0]), order="F")
        for column, name in enumerate(names[: widths[0]]):
            values[:, column] = self._cells(records, name, report)
        if len(costs):
            values[:, len(names) :] = self._cells(costs, "value", report).reshape(len(records), -1)
        return Matrix(kind, values, records, first_row)

    def _refuse_short(self, kind: str, rows: Records, report: Report) -> None:
        if not len(rows):
            return
        needed = [name.upper() for name, field in fields_of(kind).items() if field.required]
        widths = np.count_nonzero([rows.given(name) for name in fields_of("short_row")], axis=0)
        for row, width in enumerate(widths[: limits.ERRORS].tolist()):
            message = f"this row ends before {needed[width]}; a row of {kind} needs {len(needed)} numbers"
            report.add(MISSING_FIELD, message, rows.place(row))
        report.raise_errors()

    def _refuse_ragged(self, records: Records, widths: Ints, report: Report) -> None:
        """Refuse rows of unusual length: a missing or extra cell shifts the rest into the wrong columns."""
        usual = int(np.bincount(widths).argmax())
        for row in np.flatnonzero(widths != usual).tolist():
            message = f"this row has {widths[row]} numbers, and most rows of its matrix have {usual}"
            report.add(BAD_VALUE, message, records.place(row))
        if (widths != usual).any():
            report.raise_errors()

    def _cells(self, records: Records, name: str, report: Report) -> Array:
        """The values of a column. Cells of arithmetic are evaluated, once for each distinct text."""
        rows = np.flatnonzero(records.worded(name))
        values: Array = records[name]
        if len(rows):
            values = values.astype(float)
            spellings = records[rows].spellings(name)
            texts, first, which = sorting.unique(spellings, return_index=True, return_inverse=True)
            self._spend_characters(int(np.strings.str_len(texts).sum()), records.place(int(rows[0])))
            results = np.zeros(len(texts))
            for k, text in enumerate(texts.tolist()):
                try:
                    results[k] = self.workspace.scalar(parse(text, "cell"))
                except TooMuchWorkError:
                    raise
                except OutsideSubsetError as error:
                    message = f"expected a number or arithmetic, found {text[:40]!r}: {error}"
                    report.add(BAD_FIELD, message, records.place(int(rows[first[k]]), name))
            values[rows] = results[which]
        return values

    def _spend_characters(self, count: int, place: Place) -> None:
        self.characters_left -= count
        if self.characters_left < 0:
            message = f"the statements and arithmetic are longer than {EVALUATED_CHARACTERS:,} characters"
            self.report.fail(OVER_LIMIT, message, place)

    @contextmanager
    def _statement(self, place: Place) -> Iterator[None]:
        """Report a statement that is skipped or refused."""
        try:
            yield
        except SkippedError as error:
            self.report.add(
                IGNORED, f"this statement is skipped, and the network is read without it: {error}", place
            )
        except TooMuchWorkError as error:
            self.report.fail(OVER_LIMIT, str(error), place)
        except OutsideSubsetError as error:
            message = f"this statement may change the network, and cannot be evaluated: {error}"
            self.report.fail(UNSUPPORTED, message, place)

    def _collect_variables(self) -> None:
        """Move the workspace's final values into the case, and check that the required ones are set."""
        case, workspace, place = self.case, self.workspace, start_of(self.document)
        prefix = f"{workspace.struct}."
        shown = "" if workspace.outputs else prefix
        fields = {k.removeprefix(prefix): v for k, v in workspace.variables.items() if k.startswith(prefix)}
        base = fields.pop("basemva", "")
        if isinstance(base, str) or base.size != 1:
            self.report.fail(MISSING_FIELD, f"the case does not set {shown}baseMVA to a number", place)
        case.base_mva = float(base[0, 0])
        version = fields.pop("version", self.version)
        self.version = version if isinstance(version, str) else " ".join(f"{v:g}" for v in version.flat[:2])
        if self.version not in ("1", "2"):
            message = f"the case is of version {self.version[:20]!r}, and only versions 1 and 2 are read"
            self.report.fail(UNSUPPORTED, message, place)
        case.matrices = {matrix.kind: matrix for matrix in self.runner.matrices.values()}
        for name in ("bus", "gen", "branch"):
            if name not in case.matrices:
                self.report.fail(MISSING_FIELD, f"the case does not set {shown}{name}", place)
        for name in CELL_ARRAYS:
            if prefix + name in workspace.unevaluated:
                case.cell_arrays.pop(name, None)
        case.others |= {name: Table({"text": [""]}) for name in fields if name not in case.matrices}


def _convert_version_1(case: MatpowerCase) -> None:
    """Insert the columns that version 2 added.

    As in MATPOWER's loadcase, a case whose gen matrix already has them is left as it is.
    """
    if case["gen"].values.shape[1] > column_of("gen", "apf"):
        return
    for kind, (first, last) in _ADDED_IN_VERSION_2.items():
        matrix, start = case[kind], column_of(kind, first)
        if matrix.values.shape[1] > start:
            added = list(fields_of(kind).values())[start : column_of(kind, last) + 1]
            defaults = np.array([column.absent_value for column in added], float)
            matrix.values = np.insert(matrix.values, [start] * len(added), defaults, axis=1)
