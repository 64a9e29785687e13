"""MATPOWER's case format. Fields have the names of its column constants."""

import math
import re

from pfkit.declare import Format, Part, Record, Revision, Style, text

from .matrices import MATRICES, number


def cell_array(name: str, meaning: str, field: str, field_meaning: str) -> Record:
    return Record(
        name,
        meaning,
        [text(field, field_meaning)],
        opening=f"\nmpc.{name} = " + "{{\n",
        prefix="\t",
        suffix=";\n",
        closing="}};\n",
        omit_empty=True,
    )


def _other_end_first(document):
    """For the fuzzer. From the other end, the ratio t is 1 / t, and the impedance is t^2 times as large."""
    for row, branch in enumerate(document["branch"].rows()):
        ratio, shift = branch["tap"] or 1.0, branch["shift"]
        fields = {"f_bus": branch["t_bus"], "t_bus": branch["f_bus"]}
        if branch["tap"] or shift:
            fields |= {"tap": 1 / ratio, "shift": -shift, "br_b": branch["br_b"] / ratio**2}
            fields |= {"br_r": branch["br_r"] * ratio**2, "br_x": branch["br_x"] * ratio**2}
        if all(map(math.isfinite, fields.values())):  # A cell may hold an expression.
            document["branch"].set(row, **fields)


def _as_version_1(document):
    """For the fuzzer: the matrices of version 1, column by column, with half of each charging at each bus.

    BS is in Mvar at 1 pu. A transformer's charging lies inside its ratio, so that is left where it is.
    """
    names = {
        "bus": "bus_i bus_type pd qd gs bs bus_area vm va base_kv zone vmax vmin",
        "gen": "gen_bus pg qg qmax qmin vg mbase gen_status pmax pmin",
        "branch": "f_bus t_bus br_r br_x br_b rate_a rate_b rate_c tap shift br_status",
    }
    if not bytes(document).startswith(b"function mpc") or re.search(rb"mpc\.\w+\(|dcline", bytes(document)):
        return None  # It computes its data, or has what version 1 lacks.
    matrices, base_mva = {kind: list(document[kind].rows()) for kind in names}, document["base"]["basemva"][0]
    live = {bus["bus_i"]: bus for bus in matrices["bus"] if bus["bus_type"] != 4}
    for line in (b for b in matrices["branch"] if b["br_status"] and not (b["tap"] or b["shift"])):
        if line["f_bus"] in live and line["t_bus"] in live:
            for end in ("f_bus", "t_bus"):
                live[line[end]]["bs"] += line["br_b"] / 2 * base_mva
            line["br_b"] = 0.0
    text = f"function [baseMVA, bus, gen, branch] = respelt\nbaseMVA = {base_mva};\n"
    for kind, rows in matrices.items():
        cells = "".join(" ".join(str(row[name]) for name in names[kind].split()) + ";\n" for row in rows)
        text += f"{kind} = [\n{cells}];\n"
    return None if "nan" in text else text.encode()  # A cell may hold an expression.


FORMAT = Format(
    records=[
        Record(
            "function",
            "The first line of the file",
            [
                text(
                    "output",
                    "Name of the struct that holds the case, or the list of matrices",
                    verbatim=True,
                    quoted=False,
                ),
                Part(
                    "case_name", [text("name", "Name of the case", verbatim=True, quoted=False)], prefix=" = "
                ),
                Part(
                    "help",
                    [text("title", "The comment on the next line", "", verbatim=True, quoted=False)],
                    prefix="\n% ",
                ),
            ],
            prefix="function ",
        ),
        Record(
            "version",
            "mpc.version",
            [text("version", "Version of the case format", choices=("1", "2"))],
            prefix="\nmpc.version = ",
            suffix=";\n",
        ),
        Record(
            "base",
            "mpc.baseMVA",
            [number("basemva", "System base", unit="MVA", label="baseMVA")],
            prefix="mpc.baseMVA = ",
            suffix=";\n",
        ),
        *MATRICES,
        cell_array("gentype", "One for each generator", "type", "Kind of unit, such as ST for steam turbine"),
        cell_array("genfuel", "One for each generator", "fuel", "Fuel, such as coal or wind"),
        cell_array("bus_name", "One for each bus", "name", "Name of the bus"),
        Record(
            "heading",
            "The assignment that opens a matrix or a cell array",
            [text("text", "The field's name, the equals sign and the bracket", verbatim=True)],
            framing=True,
        ),
        Record(
            "other",
            "A row of a matrix or cell array that the case format does not define",
            [text("text", "The row as it is written", verbatim=True)],
            framing=True,
        ),
        Record(
            "operation",
            "An operator and its operand after the bracket that closes a matrix",
            [text("text", "The operation as it is written", verbatim=True)],
            framing=True,
        ),
        Record(
            "short_row",
            "A row with fewer cells than its matrix needs",
            [text(f"cell{k}", "A cell as it is written", "", verbatim=True) for k in range(1, 17)],
            framing=True,
        ),
        Record(
            "statement",
            "Any other line of MATLAB, with its continuation lines",
            [text("text", "The line as it is written", verbatim=True)],
            framing=True,
        ),
    ],
    revisions=[
        Revision(1, "version1.lark", base=2, meaning="The function returns separate matrices; read only"),
        Revision(2, "case.lark", meaning="The function returns one struct"),
    ],
    default_revision=2,
    style=Style(
        separators=",",
        quotes="'\"",
        escape="doubled",
        words={"Inf": math.inf, "+Inf": math.inf, "-Inf": -math.inf},
        rectangular=True,
        delimiter="\t",
        empty=None,
    ),
    expectations={
        "FIELD": "a number",
        "CELL": "a text in quotes",
        "SCALAR": "a value",
        "OTHER_ROW": "a row",
        "OUTPUT": "the name of the struct",
        "FUNCTION_NAME": "the name of the case",
        "_ROW_END": "the end of the row",
        "_GAP": "the end of the statement",
        "_CLOSE": "]",
        "_CLOSE_CELLS": "}",
        "_EQUALS": "=",
        "OPERATION": "the end of the statement",
        "_OPERATION": "the end of the statement",
        **dict.fromkeys(
            ["BUS", "GEN", "BRANCH", "AREAS", "GENCOST", "DCLINE", "GENTYPE", "GENFUEL", "BUS_NAME", "OTHER"],
            "a statement",
        ),
        **dict.fromkeys(("_FUNCTION", "_VERSION", "_BASE", "STATEMENT"), "a statement"),
    },
    skipped_lines=("", "% a comment"),
    respellings={"other end first": _other_end_first, "version 1": _as_version_1},
)
