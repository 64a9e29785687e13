"""Checks of a declaration's defaults and choices, which a file that is printed and parsed cannot show.

The writer is the second witness. It takes its values from the network, and not from the declaration.
"""

from __future__ import annotations

import re

from pfkit.formats.reading import parse
from pfkit.fuzz.context import RECORDS, FuzzContext
from pfkit.fuzz.generators.networks import network_of
from pfkit.fuzz.generators.records import is_derived
from pfkit.fuzz.generators.unusual_values import whole_case
from pfkit.fuzz.trees import stated_fields
from pfkit.fuzz.trial import Trial, Violation
from pfkit.syntax.declaration import Field, Value
from pfkit.syntax.document import Document

# The formats whose defaults are checked. Each has the pattern of the "kind.field" whose default differs from
# the model's, or that the case gives another value in all its records.
OWN_DEFAULTS = {
    "raw": r"(general|solver)\..*|voltagedroop\.vdb.*|generator\.q[tb]|(sysswd|subswd)\.s?type|.*\.mdc"
    r"|twotermdc\.stp.|ntermdcconv\.tstp|swshunt\.vsw..|indmach\.[rx]1",
    "seq": r"load\.grdflg|transformer3?\.cc|ncsgenerator\.ifmax",
    "rop": r"dispatch\.dsptbl",
    "har": r"cursrc\.angoptn",
    "epc": r"transformer\.v?tm..|generator\.(prf|[pq]m..)|(shunt|gcd)\.sec|svd\.ty|dc_line\.aloss"
    r"|dc_converter\.(md|gama_min|tmin)|gcd\.(vs|ish|pdc)max",
    "cdf": r"bus\.voltage",
    "ipf": r".*\.solved_vm|regulator\.side",
    "pcflo": r"harmonics\.(highest_order|load_model)",
    **dict.fromkeys(("gic", "iec", "ucte"), ""),
}


def defaults_agree(trial: Trial, context: FuzzContext) -> None:
    """Where a case says nothing, the writer states what the declaration gives for a field left out."""
    files, _ = context.write(network_of(whole_case("1")), trial)
    for content in files.values():
        for kind, field, values in stated_fields(parse(content, format=trial.format)):
            if not re.fullmatch(OWN_DEFAULTS.get(trial.format, ""), f"{kind}.{field.name}"):
                context.compared.add(RECORDS)
                if _contradict_default(values, field):
                    message = f"its default is {field.default}, but a case that says nothing has {values[0]}"
                    raise Violation(f"{kind}.{field.name}: {message}")


def _contradict_default(values: list[Value | None], field: Field) -> bool:
    """Whether no record has the field's default, though some should.

    A default of 0 often stands for data that every record needs, such as a base voltage. So it is doubted
    only where each record has a ratio or a code of 1.
    """
    if (
        field.default is None
        or field.type == "text"
        or is_derived(field)
        or {None, field.default} & {*values}
    ):
        return False
    return field.default != 0 or ({*values} == {1} and (field.type == "real" or bool(field.choices)))


def require_declared_choices(document: Document, besides: Document | None = None) -> None:
    """A writer or a respelling may use only the declared codes, and those of the file ``besides``."""
    earlier = (
        {(kind, field.name): values for kind, field, values in stated_fields(besides)} if besides else {}
    )
    for kind, field, values in stated_fields(document):
        for value in values if field.choices else ():
            if value not in (None, field.default, *field.choices, *earlier.get((kind, field.name), ())):
                raise Violation(
                    f"{kind}.{field.name}: the file has {value!r}, which is not among its choices"
                )
