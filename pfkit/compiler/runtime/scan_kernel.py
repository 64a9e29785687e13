"""The kernel that parses every format: a table-driven LALR(1) parser with a built-in lexer.

``run_tables`` is the standard shift-reduce loop. Each step looks up ``actions[state, terminal]``:

- SHIFT pushes a state, and records the token's start and end if the grammar keeps the token.
- REDUCE pops the right-hand side of a rule and pushes ``gotos[state, symbol]``. If the rule is a record or
  a part, it also adds a node. If the rule has marks, such as the gap of an absent optional item, it puts
  them among its tokens.
- REPEAT is a shift followed by the reduction ``list: list ITEM``. The stack ends as it began, so only the
  token is recorded. ``_lex_run`` then reads any further tokens of the same terminal in a tight loop. Most
  fields are read this way. It also reads the tokens of a fixed repeat, whose states are pushed afterwards.

The lexer is contextual: each parser state has its own start state in the byte automaton, which matches only
the terminals that may come next. ``generator.automaton`` builds it.

A counted group, such as "N, then N lines", is not context-free. When a counting token is shifted, its value
goes into a counter. While the counter is above zero, the lexer supplies an empty marker terminal in every
state that accepts it, and counts down.

The kernel allocates nothing. It returns a status at an error or a full buffer, with its position saved in
the cursor, so that ``scanner`` can call it again to continue.
"""

import numpy as np

from pfkit.compiler.generator.tables import END, ERROR, REDUCE, REPEAT, RUN_STOP, UNMATCHED, Tables
from pfkit.core.arrays import Array, Bytes
from pfkit.core.jit import kernel, subroutine
from pfkit.core.limits import DECLARED_COUNT

ACCEPTED, REJECTED, BUFFERS_FULL, TOO_DEEP, COUNT_TOO_LARGE, TOO_MUCH_LOOKAHEAD = range(6)
_BYTES_AT_ONCE = 4
_index = np.uint32  # With an unsigned index, numba leaves out its test for a negative one.

FRAME = np.dtype(
    [("state", np.int32), ("first_token", np.int32), ("first_node", np.int32), ("start", np.int32)],
    align=True,
)
CURSOR = np.dtype(
    [
        ("offset", np.int64),  # Where the next token starts.
        ("last_end", np.int64),  # Where the last shifted token ended.
        ("top", np.int64),
        ("lexing_state", np.int64),  # The parser state whose terminals are tried next.
        ("tokens", np.int64),
        ("nodes", np.int64),
        ("lookahead_left", np.int64),  # Bytes that may still be read twice; keeps the time linear.
    ],
    align=True,
)


@subroutine
def _lex(text: Bytes, offset: int, start_state: int, tables: Tables) -> tuple[int, int, int]:
    """Match one token at ``offset``. Return its terminal, its end, and how far the automaton read."""
    if offset == len(text):
        return END, offset, offset
    next_state, match = tables.next_state, tables.match
    state, position, length = np.uint64(start_state), np.uint64(offset), np.uint64(len(text))
    first_final, one = np.uint64(tables.first_final), np.uint64(1)
    terminal, end = UNMATCHED, position
    while position < length:
        previous, state = state, np.uint64(next_state[state + np.uint64(text[position])])
        # A state that loops on itself, as in a card or a comment, is skipped through in a faster loop,
        # whose table look-ups do not depend on one another.
        if state == previous:
            while position + one < length and next_state[state + np.uint64(text[position + one])] == state:
                position += one
        matched = match[state >> np.uint64(8)]
        if matched >= 0:
            terminal, end = matched, position
        if state >= first_final:
            return terminal, int(np.int64(end)), int(np.int64(position))
        position += one
    matched = tables.match_at_end[state >> np.uint64(8)]
    if matched >= 0:
        return matched, len(text), len(text)
    return terminal, int(np.int64(end)), len(text)


@subroutine
def _lex_run(
    text: Bytes, offset: int, steps: Array, starts: Array, ends: Array, count: int, most: int
) -> int:
    """Read consecutive tokens with a run automaton until there are ``most``, and return their new count.

    This is the innermost loop of parsing, so it has no branch that depends on where a token ends, and tests
    whether to stop only after each group of bytes. Tokens beyond ``most`` are dropped afterwards. ``shift``
    is four times the state, which is the place of its bits in a step; see ``tables.RUN_STEP``.
    """
    one, two, four_bits, group = np.uint64(1), np.uint64(2), np.uint64(15), np.uint64(_BYTES_AT_ONCE)
    shift, position, token = np.uint64(0), np.uint64(offset), np.uint64(count)
    limit = np.uint64(max(count, min(most, len(ends) - _BYTES_AT_ONCE)))
    while position + group <= np.uint64(len(text)) and token < limit and shift != np.uint64(4 * RUN_STOP):
        for _ in range(_BYTES_AT_ONCE):
            step = steps[text[position]]
            ends[token] = position
            token += (step["ends"] >> shift) & one
            shift = ((step["next"] >> shift) & four_bits) << two
            position += one
    token = min(token, limit)
    for added in range(np.uint64(count), token):
        starts[added] = ends[added - one]
    return int(np.int64(token))


@subroutine
def _active_counter(state: int, counters: Array, tables: Tables) -> int:
    """The first counter above zero whose marker terminal this state accepts, or -1."""
    for counter in range(len(counters)):
        if counters[counter] > 0 and tables.actions[state, tables.repeaters[counter]]["kind"] != ERROR:
            return counter
    return -1


@subroutine
def _count_in(text: Bytes, start: int, end: int) -> int:
    """The value of a counting token: its first run of digits, or 0 if a minus sign comes first."""
    count, digits = 0, 0
    for position in range(start, end):
        byte = int(text[position])
        if ord("0") <= byte <= ord("9"):
            count, digits = min(10 * count + byte - ord("0"), DECLARED_COUNT + 1), digits + 1
        elif digits or byte == ord("-"):
            break
    return count


@subroutine
def _add_node(nodes: Array, index: int, node_rule: int, frame: Array, tokens: int, end: int) -> None:
    """Add the node of a reduced rule, and make it the parent of the nodes directly inside it."""
    node, own_end, child = nodes[_index(index)], tokens, index - 1
    while child >= frame["first_node"]:
        nodes[child]["parent"] = index
        own_end = nodes[child]["first_token"]
        child = nodes[child]["first_node"] - 1
    node["rule"], node["parent"], node["first_node"] = node_rule, -1, frame["first_node"]
    node["first_token"], node["token_count"] = frame["first_token"], own_end - frame["first_token"]
    node["start"], node["end"] = min(frame["start"], end), end


@subroutine
def _begin_frame(frame: Array, tokens: int, nodes: int, start: int) -> None:
    frame["first_token"], frame["first_node"], frame["start"] = tokens, nodes, start


@subroutine
def _shift_run(
    stack: Array,
    terminal: int,
    first: int,
    last: int,
    nodes: int,
    ends: Array,
    entered_at: Array,
    actions: Array,
) -> None:
    """Shift the tokens from ``first`` up to ``last``, which have been read. ``stack`` begins at its top."""
    state = _index(stack[0]["state"])
    for k in range(_index(last - first)):
        frame, token = stack[k + 1], _index(first + k)
        _begin_frame(frame, first + k, nodes, ends[_index(token - 1)])
        state = frame["state"] = _index(actions[state, _index(terminal)]["target"])
        if entered_at[state] < 0:
            entered_at[state] = ends[token]


@subroutine
def _insert_mark(token_start: Array, token_end: Array, tokens: int, at: int, code: int) -> None:
    for token in range(tokens, at, -1):
        token_start[token], token_end[token] = token_start[token - 1], token_end[token - 1]
    token_start[at], token_end[at] = 0, code


@subroutine
def _add_marks(
    rule: Array, marks: Array, frames: Array, token_start: Array, token_end: Array, tokens: int, nodes: Array
) -> int:
    """Put the marks of a reduced rule among its tokens, and return the new number of tokens.

    ``frames`` are those of the rule's symbols. The last mark goes in first, so that the frames stay true.
    """
    for index in range(rule["last_mark"] - 1, rule["first_mark"] - 1, -1):
        mark = marks[index]
        if mark["symbols_before"] < rule["length"]:
            frame = frames[mark["symbols_before"]]
            at = int(np.int64(frame["first_token"]))
            for node in range(frame["first_node"], len(nodes)):
                nodes[node]["first_token"] += 1
        else:
            at = tokens - (rule["last_mark"] - 1 - index)
        _insert_mark(token_start, token_end, tokens, at, mark["code"])
        tokens += 1
    return tokens


@kernel
def run_tables(  # noqa: C901 - one loop, so that its variables stay in registers
    text: Bytes,
    tables: Tables,
    cursors: Array,
    stack: Array,
    counters: Array,
    token_start: Array,
    token_end: Array,
    nodes: Array,
    entered_at: Array,
) -> int:
    """Parse from the cursor's position until the text is accepted or something stops it. Return why.

    The output is ``token_start``, ``token_end`` and ``nodes``, and in ``entered_at`` the offset at which
    each parser state was first entered. ``terminal`` is -1 while the next token has not been read.
    """
    cursor = cursors[0]
    offset, last_end, top = cursor["offset"], cursor["last_end"], cursor["top"]
    lexing_state, tokens, node_count = cursor["lexing_state"], cursor["tokens"], cursor["nodes"]
    lookahead_left, state = cursor["lookahead_left"], stack[top]["state"]
    status, terminal, end, counter = -1, -1, offset, -1
    token_room = len(token_start) - len(tables.marks)
    while status < 0:
        if terminal < 0:
            lexing = tables.states[_index(lexing_state)]
            counter = _active_counter(lexing_state, counters, tables) if lexing["counted"] else -1
            if counter >= 0:
                terminal, end = tables.repeaters[counter], offset
            else:
                terminal, end, reach = _lex(text, offset, lexing["lexer"], tables)
                lookahead_left -= reach - end
            if tables.terminals[_index(terminal)]["ignored"] and lookahead_left >= 0:
                offset, terminal = end, -1
                continue
        action = tables.actions[_index(state), _index(terminal)]
        if tokens >= token_room or node_count == len(nodes):
            status = BUFFERS_FULL
        elif top + 1 == len(stack):
            status = TOO_DEEP
        elif lookahead_left < 0:
            status = TOO_MUCH_LOOKAHEAD
        elif action["kind"] == ERROR:
            status = REJECTED
        elif action["kind"] == REDUCE:
            rule = tables.rules[_index(action["target"])]
            top += 1 - rule["length"]
            if rule["length"] == 0:
                _begin_frame(stack[_index(top)], tokens, node_count, offset)
            if rule["first_mark"] < rule["last_mark"]:
                tokens = _add_marks(
                    rule, tables.marks, stack[top:], token_start, token_end, tokens, nodes[:node_count]
                )
            if rule["node_rule"] >= 0:
                _add_node(nodes, node_count, rule["node_rule"], stack[_index(top)], tokens, last_end)
                node_count += 1
            below = stack[_index(top - 1)]["state"]
            state = stack[_index(top)]["state"] = tables.gotos[_index(below), _index(rule["symbol"])]
            if entered_at[_index(state)] < 0:
                entered_at[_index(state)] = last_end
            if terminal == END and state == tables.end_state:
                status = ACCEPTED
        else:
            if action["kind"] != REPEAT:
                top += 1
                _begin_frame(stack[_index(top)], tokens, node_count, offset)
                state = stack[_index(top)]["state"] = action["target"]
                if entered_at[_index(state)] < 0:
                    entered_at[_index(state)] = end
            lexing_state = action["target"]
            properties, next_lexing = tables.terminals[_index(terminal)], tables.states[_index(lexing_state)]
            token_start[_index(tokens)], token_end[_index(tokens)] = offset, end
            tokens += properties["kept"]
            if counter >= 0:
                counters[counter] -= 1
            elif properties["counter"] >= 0:
                counters[properties["counter"]] = _count_in(text, offset, end)
                if counters[properties["counter"]] > DECLARED_COUNT:
                    status, end = COUNT_TOO_LARGE, offset
            elif next_lexing["run"] >= 0:
                first, most, steps = tokens, token_room, tables.runs[_index(next_lexing["run"])]
                if action["kind"] != REPEAT:
                    most = min(most, tokens + max(min(next_lexing["shifts"], len(stack) - top - 2), 0))
                tokens = _lex_run(text, end, steps, token_start, token_end, tokens, most)
                end = int(np.int64(token_end[_index(tokens - 1)]))
                if action["kind"] != REPEAT:
                    _shift_run(
                        stack[top:],
                        terminal,
                        first,
                        tokens,
                        node_count,
                        token_end,
                        entered_at,
                        tables.actions,
                    )
                    top += tokens - first
                    state = lexing_state = stack[_index(top)]["state"]
            offset, last_end, terminal = end, end, -1
    cursor["offset"], cursor["last_end"], cursor["top"] = offset, last_end, top
    cursor["lexing_state"], cursor["tokens"], cursor["nodes"] = lexing_state, tokens, node_count
    cursor["lookahead_left"] = lookahead_left
    return status
