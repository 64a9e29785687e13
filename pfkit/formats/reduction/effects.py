"""Ranks the losses of a conversion by their effect, so that those which change the solution come first.

The effect follows from a diagnostic's code, table and column. The harmless cases are listed, and anything
else counts as changing the solution, so that a new kind of loss is never hidden.
"""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from fnmatch import fnmatchcase

from pfkit.core.diagnostics import APPROXIMATED, DROPPED, OTHER_READER, RENAMED, ROUNDED, Diagnostic
from pfkit.network.schema import SCHEMA, contingencies, costs, gic, harmonics, iec, sequence


class Effect(IntEnum):
    """What a loss changes, from the weightiest to the lightest."""

    SOLUTION = 0  # The power flow may differ, even at the stored operating point.
    OTHER_STATES = 1  # The equivalent holds at the stored operating point, and not after a change.
    CONTROL_DATA = 2  # The power flow differs if that control acts.
    ROUNDING = 3
    STUDY_DATA = 4  # The power flow is the same, but another study may differ.
    FORM = 5  # The same circuit is written in another way.
    NAMES = 6
    UNUSED_DATA = 7  # No power flow uses what is left out.
    NONE = 8  # A note, or a limit of another reader.


# Each of these maps a pattern of tables to patterns of columns. "-" stands for whole rows.
_STUDY_DATA = {
    "buses": "substation l*itude_deg base_kv v_m??_pu",
    "generators": "source_?_pu base_mva",
    "transformers": "vector_group w?_nominal_kv",
    "substations": "*",
    "subsystems": "*",
    "interface*": "*",
    "settings": "frequency_hz *_ratings_are_currents",
    "*": "rate*_mva w?_rate*_mva",
}
_UNUSED_DATA = {
    "*": "name owner* zone",
    "buses": "emergency_*",
    "loads": "category scalable interruptible",
    "lines": "length",
    "transformers": "base??_mva",
    "*switches": "kind normally_closed rating_set",
    **dict.fromkeys(("zones", "owners", "transfers", "line_groups"), "*"),
}
# These tables are dropped only after their connections have been turned into buses.
_FLATTENED = dict.fromkeys(("nodes", "node_switches", "terminals"), "-")
_EXACT = {
    "lines": "section from_b_pu to_b_pu",
    "transformers": "section from_b_pu to_b_pu tertiary_bus star_bus charging_pu w2_ratio_pu w2_angle_deg",
    "switched_shunts": "id",
    "loads": "- admittance_p_mw distributed_p_mw",
    **dict.fromkeys(("shunts", "switches", "nodes", "gic_grounds"), "-"),
}
_EXACT_AT_STORED_STATE = {
    **dict.fromkeys(("dc_systems", "vsc_lines", "facts", "induction_machines", "series_regulators"), "-"),
    "generators": "q_control q_limits wind_mode regulated_bus",
    "loads": "current_p_mw",
    "switched_shunts": "mode block1_steps",
    "transformers": "w1_correction_table",
    "settings": "constant_*_above_pu",
}
_DROPPED_CONTROLS = {
    "transformers": "w?_control* w?_regulated_* w?_*_m[ai][xn]_* w?_*_step_* w?_compensation_*",
    "generators": "dispatch p_share p_m??_mw",
    "*": "area from_loss_share unmetered_winding",
    **dict.fromkeys(("voltage_droops", "areas"), "*"),
}


def effect_of(loss: Diagnostic) -> Effect:
    """What this diagnostic of a write changes."""
    if loss.severity == "note" or loss.code == OTHER_READER.name:
        return Effect.NONE
    if loss.code == RENAMED.name or (loss.code == APPROXIMATED.name and loss.field == "name"):
        return Effect.NAMES
    if loss.code == ROUNDED.name:
        return Effect.ROUNDING
    if loss.code == DROPPED.name:
        return _effect_of_dropping(loss)
    if loss.code != APPROXIMATED.name:
        return Effect.SOLUTION
    if _is_among(loss, _EXACT):
        return Effect.FORM
    if _is_among(loss, _EXACT_AT_STORED_STATE):
        return Effect.OTHER_STATES
    return Effect.STUDY_DATA if _is_study_data(loss) else Effect.SOLUTION


def weightiest_first(losses: Iterable[Diagnostic]) -> list[Diagnostic]:
    return sorted(losses, key=effect_of)


def _effect_of_dropping(loss: Diagnostic) -> Effect:
    if loss.record and loss.record not in (*SCHEMA, "settings"):  # It is a file's own record, not modelled.
        return Effect.UNUSED_DATA
    if loss.field in ("id", "circuit"):
        return Effect.NAMES
    if "out of service" in loss.message:
        return Effect.OTHER_STATES
    if _is_among(loss, _FLATTENED):
        return Effect.FORM
    if _is_among(loss, _UNUSED_DATA):
        return Effect.UNUSED_DATA
    if _is_study_data(loss):
        return Effect.STUDY_DATA
    return Effect.CONTROL_DATA if _is_among(loss, _DROPPED_CONTROLS) else Effect.SOLUTION


def _is_among(loss: Diagnostic, listed: Mapping[str, str]) -> bool:
    return any(
        fnmatchcase(loss.record or "", tables) and fnmatchcase(loss.field or "-", pattern)
        for tables, columns in listed.items()
        for pattern in columns.split()
    )


def _is_study_data(loss: Diagnostic) -> bool:
    """Whether the loss names a column of the other studies, or a table that has only such columns."""
    table = loss.record or ""
    studies = (sequence, gic, harmonics, iec, costs, contingencies)
    columns = {column.name for study in studies for column in study.TABLES.get(table, ())}
    whole_table = bool(columns) and columns == set(SCHEMA[table])
    return whole_table or loss.field in columns or _is_among(loss, _STUDY_DATA)
