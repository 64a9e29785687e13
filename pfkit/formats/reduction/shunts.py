"""Reductions of switched shunts: to fixed shunts, and to the blocks that a format holds.

A block's zero-sequence size is stored with the block, so the two always move together.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import pair
from pfkit.formats.reduction.capabilities import Reduction
from pfkit.network.schema.injections import SHUNT_BLOCKS
from pfkit.network.shunt_steps import block_values, zero_sequence_mva

_KEPT_WHEN_FIXED = ("in_service", "name", "area", "zone", "owner", "gic_r_ohm", "gic_grounding_ohm")


def lock_shunts(reduction: Reduction) -> None:
    """Turn the switched shunts that the format lacks into fixed shunts at their present setting.

    Each keeps its substation node, its DC path to ground, and the zero sequence of the steps switched in.
    """
    table = reduction.net.switched_shunts
    rows = reduction.unsupported(reduction.capabilities.switched_shunts, table)
    if reduction.approximate(
        table, rows, "the switched shunt becomes a fixed one at its present setting", "mode"
    ):
        locked = table[rows]
        columns = {name: locked[name].copy() for name in _KEPT_WHEN_FIXED if name in filled_columns(locked)}
        zero_mva, given = zero_sequence_mva(locked, Report())
        if given.any():
            columns["b0_mvar"] = np.where(given, zero_mva.imag, np.nan)
        reduction.add_shunts(locked, "bus", pair(locked, "g_mw", "b_mvar"), "S", **columns)
        table["mode"][rows] = "locked"  # So that they do not count as the followers of one another.
        reduction.remove(table, rows)


def move_ground_paths(reduction: Reduction) -> None:
    """Give a fixed shunt of 0 Mvar the DC path of each switched shunt that the GIC data cannot name."""
    table = reduction.net.switched_shunts
    rows = np.isfinite(peek(table, "gic_r_ohm"))
    if rows.any():
        rows &= reduction.unsupported(reduction.capabilities.switched_ground_paths, table)
    message = "the ground path of the switched shunt at bus {bus} becomes a fixed shunt of 0 Mvar"
    if reduction.approximate(table, rows, message, "id"):
        moved = table[rows]
        columns = {name: moved[name] for name in ("in_service", "gic_r_ohm", "gic_grounding_ohm")}
        reduction.add_shunts(moved, "bus", np.zeros(len(moved), complex), "G", **columns)
        table["gic_r_ohm"][rows], table["gic_grounding_ohm"][rows] = np.inf, 0.0


class _BlockColumns(NamedTuple):
    """The columns of the blocks. Each array has a row for each block and a column for each shunt."""

    steps: Ints
    step_mvar: Floats
    step0_mvar: Floats
    in_service: Bools

    @property
    def used(self) -> Bools:
        return np.asarray((self.steps != 0) & (self.step_mvar != 0))

    def taken(self, order: Ints) -> "_BlockColumns":
        return _BlockColumns._make(np.take_along_axis(values, order, axis=0) for values in self)


def arrange_blocks(shunts: Table, report: Report, *, room: int, most_steps: int, has_status: bool) -> None:
    """Put the blocks of switched shunts as a format wants them: reactors first, and empty blocks last.

    The format holds ``room`` blocks of up to ``most_steps`` steps, so a longer block is split. A continuous
    shunt with a vernier, or with too many blocks, becomes one block of reactors and one of capacitors.
    """
    if not len(shunts):
        return
    blocks = _BlockColumns._make(block_values(shunts, name) for name in _BlockColumns._fields)
    if not has_status:
        message = "a block that is out of service is left out at bus {bus}, as it can have no status here"
        report.rows(DROPPED, shunts, (blocks.used & ~blocks.in_service).sum(axis=0) > 0, message)
        blocks.steps[~blocks.in_service] = 0
    has_vernier = (peek(shunts, "vernier_max_mvar") != 0) | (peek(shunts, "vernier_min_mvar") != 0)
    too_many = _parts(blocks, most_steps).sum(axis=0) > room
    summed = (peek(shunts, "mode") == "continuous") & (has_vernier | too_many)
    message = "the continuous shunt at bus {bus} is written as its whole range, in one or two blocks"
    report.rows(APPROXIMATED, shunts, summed, message, "block1_steps")
    if summed.any():
        _sum_blocks(shunts, blocks, summed)
    order = sorting.argsort(np.where(blocks.used, blocks.step_mvar > 0, 2), axis=0, kind="stable")
    blocks = blocks.taken(order)
    parts = _parts(blocks, most_steps)
    message = f"a block of the switched shunt at bus {{bus}} is split into blocks of {most_steps} steps"
    report.rows(APPROXIMATED, shunts, parts.max(axis=0) > 1, message, "block1_steps")
    message = f"only {room} blocks of the switched shunt at bus {{bus}} are written"
    report.rows(DROPPED, shunts, parts.sum(axis=0) > room, message, "block1_steps")
    _store(shunts, _split(blocks, parts, most_steps), room)


def _parts(blocks: _BlockColumns, most_steps: int) -> Ints:
    """How many of the format's blocks each block fills."""
    return np.asarray(np.maximum(-(-blocks.steps // most_steps), 1) * blocks.used)


def _split(blocks: _BlockColumns, parts: Ints, most_steps: int) -> _BlockColumns:
    """Repeat each block ``parts`` times, and share its steps among the copies. The rest have no steps."""
    stops, place = np.cumsum(parts, axis=0), np.arange(SHUNT_BLOCKS)[:, np.newaxis]
    source = (place[:, np.newaxis] >= stops).sum(axis=1).clip(max=SHUNT_BLOCKS - 1)
    earlier_parts = place - np.take_along_axis(stops - parts, source, axis=0)
    split = blocks.taken(source)
    steps = np.minimum(split.steps - most_steps * earlier_parts, most_steps)
    return split._replace(steps=np.where(place < stops[-1], steps, 0))


def _sum_blocks(shunts: Table, blocks: _BlockColumns, summed: Bools) -> None:
    """Replace the blocks and vernier of these shunts by their whole reactive and capacitive ranges.

    The ratio of zero to positive sequence is that of the present setting on its own side of 0, and that of
    the whole range on the other.
    """
    present_mvar, (present_zero_mva, given) = peek(shunts, "b_mvar"), zero_sequence_mva(shunts, Report())
    ranges = []
    for sign, vernier in ((-1, "vernier_min_mvar"), (1, "vernier_max_mvar")):
        steps = blocks.steps * blocks.in_service * (np.sign(blocks.step_mvar) == sign)
        whole_mvar = (steps * blocks.step_mvar).sum(axis=0) + peek(shunts, vernier)
        zero_mvar = np.where(steps != 0, steps * blocks.step0_mvar, 0).sum(axis=0)
        zero_mvar[~steps.any(axis=0)] = np.nan
        at_setting = given & (np.sign(present_mvar) == sign)
        share = np.minimum(present_mvar[at_setting] / whole_mvar[at_setting], 1)
        zero_mvar[at_setting] = present_zero_mva.imag[at_setting] / share
        ranges.append((whole_mvar[summed], zero_mvar[summed]))
        shunts[vernier][summed] = 0.0
    blocks.steps[:, summed] = 0
    for block, (whole_mvar, zero_mvar) in enumerate(ranges):
        blocks.steps[block, summed], blocks.in_service[block, summed] = 1, True
        blocks.step_mvar[block, summed], blocks.step0_mvar[block, summed] = whole_mvar, zero_mvar


def _store(shunts: Table, blocks: _BlockColumns, room: int) -> None:
    """Put the first ``room`` blocks into the table, and clear the others."""
    used = blocks.used & (np.arange(SHUNT_BLOCKS)[:, np.newaxis] < room)
    empty = (0, 0.0, np.nan, True)
    for name, values, absent in zip(_BlockColumns._fields, blocks, empty, strict=True):
        stored: Array = np.where(used, values, absent)
        for k, column in enumerate(stored, 1):
            if not np.array_equal(peek(shunts, f"block{k}_{name}"), column, equal_nan=True):
                shunts[f"block{k}_{name}"] = column
