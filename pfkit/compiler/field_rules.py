"""Holds records to the rules that their format declares, before they are printed.

A field may declare ``limits``, ``forbidden`` values or characters, and that it is ``expected``. A record may
declare a ``key``. A value that breaks a rule is fitted and reported, or else the write is refused. Widths and
whole numbers are enforced where a value is spelled, in ``syntax.formatting``. Reading applies no rule.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Floats, Texts
from pfkit.core.diagnostics import DOES_NOT_FIT, OUT_OF_RANGE, RENAMED, Place, Report, and_more
from pfkit.core.table import Table, peek
from pfkit.syntax.declaration import Field
from pfkit.syntax.layout import Layout

_HASH_FACTOR = 1_000_003


def within_rules(
    records: Mapping[str, Table], layouts: Mapping[str, Layout], report: Report
) -> dict[str, Table]:
    """The tables with their values fitted. What cannot be fitted is added to the report as an error."""
    return {
        kind: _fitted_table(table, layouts[kind], report) if kind in layouts and len(table) else table
        for kind, table in records.items()
    }


def describe_rules(field: Field) -> str:
    """A field's rules in a few words, such as "1 to 9999". It is empty if the field has none."""
    rules = []
    low, high = field.limits or (-math.inf, math.inf)
    if field.limits:
        if high == math.inf:
            rules.append(f"above {low:g}" if low in tuple(field.forbidden) else f"at least {low:g}")
        else:
            rules.append(f"at most {high:.12g}" if low == -math.inf else f"{low:.12g} to {high:.12g}")
    if isinstance(field.forbidden, str):
        rules += [f"without {' '.join(field.forbidden)}"] if field.forbidden else []
    elif not (rules and rules[0].startswith("above") and len(field.forbidden) == 1):
        rules += [f"not {v!r}" for v in field.forbidden if isinstance(v, str) or low <= v <= high]
    if field._written_width:
        rules.append(f"of up to {field._written_width} characters when written")
    if field.forbidden_first:
        rules.append(f"not starting with {' '.join(field.forbidden_first)}")
    return ", ".join([*rules, "whole"] if field.whole else rules)


def breaks_rules(values: Floats, field: Field) -> Bools:
    """Which numbers the field may not hold. Its default is within its limits, and NaN leaves it out."""
    broken = np.zeros(len(values), bool)
    if field.limits:
        low, high = field.limits
        broken = (values <= low if field.fit == "wrap" else values < low) | (values > high)
        if field.default is not None and broken.any():
            broken &= values != field.default
    for forbidden in field.forbidden:
        broken |= values == forbidden
    return broken


def _fitted_table(table: Table, layout: Layout, report: Report) -> Table:
    """One kind's records with expected fields filled in and values fitted. Repeated keys are refused."""
    columns = {name: peek(table, name) for name in table.columns}
    changed = False
    for field in layout.fields.values():
        values = given = columns.get(field.name)
        if field.expected:
            values = _with_defaults(values, field, len(table))
        if values is None:
            continue
        if field.type == "text" and (field.forbidden or field.forbidden_first or field._written_width):
            values = _fitted_texts(values, field, layout, report)
        elif values.dtype != TEXT and (field.limits or field.forbidden):
            values = _fitted_numbers(values, field, layout, columns, report)
        columns[field.name], changed = values, changed or values is not given
    _refuse_repeated_keys(columns, layout, len(table), report)
    return Table(columns) if changed else table


def _one_if_constant(values: Array) -> Array:
    """A column that repeats one stored value needs only that value checked."""
    return values[:1] if values.strides == (0,) else values


def _with_defaults(values: Array | None, field: Field, rows: int) -> Array:
    """The column with the field's default, or else 0 or a blank, wherever the field is left out."""
    default = field.default if field.default is not None else "" if field.type == "text" else 0
    if values is None:
        return np.full(rows, default, TEXT if field.type == "text" else float)
    if values.dtype.kind == "f" and (absent := np.isnan(values)).any():
        return np.where(absent, default, values)
    return values


def _fitted_numbers(
    values: Floats, field: Field, layout: Layout, columns: Mapping[str, Array], report: Report
) -> Floats:
    """Fit the numbers that break a rule, in the way that the field declares, or else refuse them."""
    if not breaks_rules(_one_if_constant(values), field).any():
        return values
    broken = breaks_rules(values, field)
    low, high = field.limits or (-math.inf, math.inf)
    fitted = values.astype(float)
    if field.fit == "clip":
        fitted[broken] = fitted[broken].clip(low, high)
    elif field.fit == "wrap":
        turned = broken & np.isfinite(fitted)
        fitted[turned] = high - (high - fitted[turned]) % (high - low)
    elif field.fit == "default":
        fitted[broken] = math.nan if field.default is None else field.default
    refused = breaks_rules(fitted, field)
    reported = refused if refused.any() else broken
    row, count = int(reported.argmax()), int(np.count_nonzero(reported))
    subject = f"{values[row]:.10g}{_of_record(columns, layout, row)}"
    rule, place = (
        f"the field must be {describe_rules(field)}",
        Place(record=layout.record.name, field=field.name),
    )
    if refused.any():
        report.add(DOES_NOT_FIT, f"{subject} cannot be written, as {rule}{and_more(count)}", place, count)
    else:
        outcome = "left out" if math.isnan(fitted[row]) else f"written as {fitted[row]:.10g}"
        report.add(OUT_OF_RANGE, f"{subject} is {outcome}, as {rule}{and_more(count)}", place, count)
    return fitted


def _fitted_texts(values: Array, field: Field, layout: Layout, report: Report) -> Texts:
    """Cut long texts, replace forbidden characters by underscores, and refuse a forbidden text."""
    fitted = texts = values if values.dtype == TEXT else values.astype(TEXT)
    place = Place(record=layout.record.name, field=field.name)
    if isinstance(field.forbidden, str):
        for character in field.forbidden:
            if (np.strings.find(fitted, character) >= 0).any():
                fitted = np.strings.replace(fitted, character, "_")
    else:
        for word in field.forbidden:
            if count := int(np.count_nonzero(np.strings.strip(texts) == word)):
                message = f"{word!r} cannot be written in this field; give it another value{and_more(count)}"
                report.add(DOES_NOT_FIT, message, place, count)
    if field._written_width:
        fitted = np.strings.slice(fitted, field._written_width)
    for character in field.forbidden_first:
        if (starts := np.strings.startswith(_one_if_constant(fitted), character)).any():
            fitted = np.where(starts, np.strings.replace(fitted, character, "_", 1), fitted)
    if fitted is not texts and len(changed := np.flatnonzero(fitted != texts)):
        message = (
            f"{texts[changed[0]][:80]!r} is written as {fitted[changed[0]][:80]!r}, as the field must be a "
            f"text {describe_rules(field)}{and_more(len(changed))}"
        )
        report.add(RENAMED, message, place, len(changed))
    return fitted


def _key_fields(columns: Mapping[str, Array], layout: Layout) -> list[Field]:
    return [layout.fields[name] for name in layout.record.key if name in layout.fields and name in columns]


def _of_record(columns: Mapping[str, Array], layout: Layout, row: int) -> str:
    """Words that tell the user which record is meant: its key, or else its position."""
    names = [field.name for field in _key_fields(columns, layout)]
    values = (columns[name][row] for name in names)
    key = ", ".join(repr(value) if isinstance(value, str) else f"{value:.12g}" for value in values)
    return f" in the record {key}" if key else f" in record {row + 1}"


def _refuse_repeated_keys(columns: Mapping[str, Array], layout: Layout, rows: int, report: Report) -> None:
    """Refuse records whose keys would read back the same. Inner records differ if their parents do."""
    if rows < 2 or not any(name in layout.fields for name in layout.record.key):
        return
    fields = _key_fields(columns, layout)
    numbers = [_with_defaults(columns[f.name], f, rows) for f in fields if columns[f.name].dtype != TEXT]
    numbers += [columns["parent_row"]] if "parent_row" in columns else []
    # Texts are slow to handle, so they are looked at only in the rows whose numbers may be the same.
    suspects = _may_repeat(numbers, rows)
    if not suspects.any():
        return
    keys = [values[suspects] for values in numbers]
    for field in (field for field in fields if columns[field.name].dtype == TEXT):
        keys += _character_codes(columns[field.name][suspects], _written_width(field, layout))
    alike = _may_repeat(keys, int(np.count_nonzero(suspects)))
    first_rows: dict[tuple[float, ...], int] = {}
    candidates = zip(np.flatnonzero(suspects)[alike].tolist(), *(key[alike] for key in keys), strict=True)
    if repeats := [row for row, *key in candidates if first_rows.setdefault(tuple(key), row) != row]:
        message = (
            f"the key ({', '.join(layout.record.key)}){_of_record(columns, layout, min(repeats))} is also "
            f"that of another record; make them differ{and_more(len(repeats))}"
        )
        report.add(DOES_NOT_FIT, message, Place(record=layout.record.name), len(repeats))


def _may_repeat(keys: list[Array], rows: int) -> Bools:
    """The rows whose numbers have the same hash as those of another row."""
    hashes = np.zeros(rows, np.int64)
    with np.errstate(invalid="ignore"):
        for values in keys:
            hashes = hashes * _HASH_FACTOR + values.astype(np.int64)
    order = sorting.argsort(hashes, kind="stable")
    alike = np.flatnonzero(np.diff(hashes[order]) == 0)
    shared = np.zeros(rows, bool)
    shared[order[alike]] = shared[order[alike + 1]] = True
    return shared


def _character_codes(texts: Texts, width: int | None) -> list[Array]:
    """A column of numbers for each character of the texts as they read back: cut and stripped."""
    fixed = f"U{width or max(int(np.strings.str_len(texts).max()), 1)}"
    stripped = np.strings.strip(texts.astype(fixed)).astype(fixed)
    return list(stripped.view(np.uint32).reshape(len(texts), -1).T)


def _written_width(field: Field, layout: Layout) -> int | None:
    """The number of characters to which the printer cuts a text, or None if it does not."""
    for run in layout.runs:
        if run.card is not None and field in run.fields:
            column = run.columns[run.fields.index(field)]
            return column.end - column.start
    return field.width or None
