"""The compiled engine's scanner: calls the parsing kernel, grows its buffers, and recovers from errors.

``scan_kernel`` explains the parsing itself. After a syntax error the scanner carries on, so that one run
lists many errors. It first skips to the end of the line, in case the record can end there. If that fails
too, it pops the stack to a state in which a record can begin, and continues at the next line.
"""

import re

import numpy as np

from pfkit.compiler.generator.tables import END, ERROR, UNMATCHED, CompiledGrammar
from pfkit.compiler.runtime import scan_kernel
from pfkit.compiler.runtime.binder import NODE, Scan, SyntaxFailure
from pfkit.compiler.runtime.scan_kernel import CURSOR, FRAME, run_tables
from pfkit.core import limits
from pfkit.core.arrays import Array
from pfkit.core.diagnostics import OVER_LIMIT, fail
from pfkit.syntax.source import Source

LIMIT_MESSAGES = {
    scan_kernel.TOO_DEEP: f"the nesting is deeper than {limits.PARSER_DEPTH} levels",
    scan_kernel.COUNT_TOO_LARGE: f"a count is above {limits.DECLARED_COUNT:,}",
    scan_kernel.TOO_MUCH_LOOKAHEAD: "too much text has to be read twice; look for unbalanced quotes",
}
_LINE_END = re.compile(rb"[\r\n]")


def scan(source: Source, compiled: CompiledGrammar) -> Scan:
    return _Scanner(source, compiled).run()


class _Scanner:
    """The parser's stack, position and output buffers for one text."""

    def __init__(self, source: Source, compiled: CompiledGrammar) -> None:
        self.source, self.compiled, tables = source, compiled, compiled.tables
        size = len(source.text)
        self.cursors = np.zeros(1, CURSOR)
        self.cursor = self.cursors[0]
        self.cursor["lexing_state"], self.cursor["lookahead_left"] = tables.start_state, 16 * size + (1 << 26)
        self.stack = np.zeros(limits.PARSER_DEPTH, FRAME)
        self.stack[0]["state"] = tables.start_state
        self.counters = np.zeros(len(tables.repeaters), np.int64)
        self.entered_at = np.full(len(tables.states), -1, np.int64)
        self.entered_at[tables.start_state] = 0
        # Room for a usual file. Pages that are never written cost no memory.
        self.token_start = np.empty(size // 3 + 64, np.uint32)
        self.token_end = np.empty(size // 3 + 64, np.uint32)
        self.nodes = np.empty(size // 32 + 64, NODE)
        self.faults: list[SyntaxFailure] = []

    def run(self) -> Scan:
        """Scan the whole text, recovering after each syntax error."""
        resumed_at = -1
        while self._advance() == scan_kernel.REJECTED:
            offset = int(self.cursor["offset"])
            if offset != resumed_at:
                self.faults.append(SyntaxFailure(offset, self._expected()))
            if offset == len(self.source.text) or len(self.faults) >= limits.ERRORS:
                break
            line_end = _LINE_END.search(self.source.text, offset)
            if line_end and line_end.start() > offset:
                # First let the record end with its line, which keeps a block of several lines together.
                self.cursor["offset"] = resumed_at = line_end.start()
            elif not self._resume_at_next_record(offset):
                break
            self.cursor["lexing_state"] = self.stack[self.cursor["top"]]["state"]
        tokens, nodes = self.cursor["tokens"], self.cursor["nodes"]
        return Scan(
            self.token_start[:tokens],
            self.token_end[:tokens],
            self.nodes[:nodes],
            self.faults,
            self.entered_at,
        )

    def _advance(self) -> int:
        """Run the kernel until it accepts or rejects the text. Double any buffer that fills up."""
        while True:
            status = run_tables(
                self.source.array,
                self.compiled.tables,
                self.cursors,
                self.stack,
                self.counters,
                self.token_start,
                self.token_end,
                self.nodes,
                self.entered_at,
            )
            if status in LIMIT_MESSAGES:
                fail(OVER_LIMIT, LIMIT_MESSAGES[status], self.source.place(int(self.cursor["offset"])))
            if status != scan_kernel.BUFFERS_FULL:
                return status
            if self.cursor["tokens"] + len(self.compiled.tables.marks) >= len(self.token_start):
                self.token_start, self.token_end = _doubled(self.token_start), _doubled(self.token_end)
            if self.cursor["nodes"] == len(self.nodes):
                self.nodes = _doubled(self.nodes)

    def _expected(self) -> list[str]:
        tables, state = self.compiled.tables, self.stack[self.cursor["top"]]["state"]
        allowed = tables.actions[state]["kind"] != ERROR
        allowed[END] |= state == tables.end_state  # Accepting the text is not among the actions.
        terminals = np.flatnonzero(allowed)
        return [self.compiled.terminal_names[terminal] for terminal in terminals if terminal != UNMATCHED]

    def _resume_at_next_record(self, offset: int) -> bool:
        """Drop the unfinished record, and go on with the next line."""
        top = int(self.cursor["top"])
        can_begin = np.flatnonzero(
            self.compiled.tables.states["begins_record"][self.stack["state"][: top + 1]]
        )
        if not len(can_begin) or self.source.line_end(offset) == len(self.source.text):
            return False
        if can_begin[-1] < top:
            dropped = self.stack[can_begin[-1] + 1]
            self.cursor["tokens"], self.cursor["nodes"] = dropped["first_token"], dropped["first_node"]
        self.cursor["top"], self.cursor["offset"] = can_begin[-1], self.source.line_end(offset)
        self.counters[:] = 0
        return True


def _doubled(buffer: Array) -> Array:
    larger = np.empty(2 * len(buffer), buffer.dtype)
    larger[: len(buffer)] = buffer
    return larger
