"""The fields that tell one record from the others of its kind."""

import numpy as np

from pfkit.formats.numbering import repeated_rows
from pfkit.formats.psse.raw.sheet import Case, Sheet
from pfkit.network.lookup import matching_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array, Ints, Texts
from pfkit.syntax.codes import DUPLICATE
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table

PARAMETER_SETS = ("general", "gauss", "newton", "adjust", "tysl", "solver")
KEYS = {
    "bus": ("ibus",),
    "load": ("ibus", "loadid"),
    "fixshunt": ("ibus", "shntid"),
    "generator": ("ibus", "machid"),
    "swshunt": ("ibus", "shntid"),
    "indmach": ("ibus", "imid"),
    "acline": ("ibus", "jbus", "ckt"),
    "sysswd": ("ibus", "jbus", "ckt"),
    "transformer": ("ibus", "jbus", "kbus", "ckt"),
    "msline": ("ibus", "jbus", "mslid"),
    "impcor": ("itable",),
    "area": ("iarea",),
    "zone": ("izone",),
    "owner": ("iowner",),
    "iatrans": ("arfrom", "arto", "trid"),
    "ntermdcconv": ("name", "ib"),
    "ntermdcbus": ("name", "idc"),
    "ntermdclink": ("name", "idc", "jdc", "dcckt"),
    "sub": ("isub",),
    "subnode": ("isub", "inode"),
    "subswd": ("isub", "inode", "jnode", "swdid"),
    "subterm": ("type", "eqid", "ibus", "jbus", "kbus"),
    "itfelmt": ("name", "type", "inum", "jnum", "knum", "namid"),
    "rating": ("irate",),
    "swdratnam": ("irate",),
    "swdratset": ("rsetnam",),
    **dict.fromkeys(
        ("twotermdc", "vscdc", "ntermdc", "facts", "gne", "voltagedroop", "loadtype", "interface"), ("name",)
    ),
}
_AT_A_BUS = ("load", "fixshunt", "generator", "swshunt", "indmach")
BRANCH_KINDS = ("acline", "sysswd", "transformer")  # They share their circuit identifiers.
# The other kinds whose repeats are reported. A repeated bus is an error.
_FEW_RECORDS = (
    *("twotermdc", "vscdc", "ntermdc", "ntermdcconv", "ntermdcbus", "ntermdclink", "facts", "gne", "msline"),
    *("area", "zone", "owner", "iatrans", "interface", "voltagedroop"),
    *("sub", "subnode", "subswd", "swdratset"),
)
_PRIME, _LOWER_CASE = 1_000_003, 0x20
# The ends of a branch, which name it in any order.
_ENDS = {
    **dict.fromkeys(("acline", "sysswd", "msline"), ("ibus", "jbus")),
    "transformer": ("ibus", "jbus", "kbus"),
    "ntermdclink": ("idc", "jdc"),
    "subswd": ("inode", "jnode"),
}


def key_columns(kind: str, records: Table) -> list[Array]:
    """The key of each record: its ends in falling order, then the rest, with text in upper case."""
    ends = _ENDS.get(kind, ())
    others = (records[field] for field in KEYS[kind] if field not in ends)
    ordered = sorting.sort([records[field] for field in ends], axis=0)[::-1] if ends else ()
    return [*ordered, *(np.strings.upper(key) if key.dtype == TEXT else key for key in others)]


def rows_in(base: Sheet, change: Sheet) -> Ints:
    """For each record of the change, the first row of the base that has its key, or -1."""
    if not len(base) or not len(change):
        return np.full(len(change), -1)
    return matching_rows(key_columns(base.name, change), key_columns(base.name, base))


def report_repeats(case: Case, report: Report) -> None:
    """PSS/E would keep only the last of two records with one key. Other programs mean both."""
    for kind in _AT_A_BUS:
        sheet, (bus, label) = case[kind], KEYS[kind]
        _report_repeats_in(kind, sheet[possible_repeats([sheet[bus]], sheet[label])], report)
    for kind in _FEW_RECORDS:
        _report_repeats_in(kind, case[kind], report)
    _report_repeated_branches([case[kind] for kind in BRANCH_KINDS], report)


def _report_repeats_in(kind: str, sheet: Sheet, report: Report) -> None:
    if len(sheet) > 1:
        fields = ", ".join(field.upper() for field in KEYS[kind])
        message = f"an earlier record has the same {fields}; both are kept, where PSS/E keeps the last"
        report.rows(DUPLICATE, sheet, repeated_rows(*key_columns(kind, sheet)), message)


def _report_repeated_branches(sheets: list[Sheet], report: Report) -> None:
    ends = branch_ends(sheets)
    circuits = np.concatenate([sheet["ckt"] for sheet in sheets])
    suspects = possible_repeats(list(ends), circuits)
    if not len(suspects):
        return
    repeated = np.zeros(len(circuits), bool)
    repeated[suspects] = repeated_rows(
        *sorting.sort(ends[:, suspects], axis=0), np.strings.upper(circuits[suspects])
    )
    message = (
        "an earlier line, switching device or transformer also joins buses {ibus} and {jbus} as circuit "
        "{ckt!r}; both are kept, where PSS/E keeps the last"
    )
    for sheet, rows in zip(sheets, by_sheet(repeated, sheets), strict=True):
        report.rows(DUPLICATE, sheet, rows, message)


def branch_ends(sheets: list[Sheet]) -> Ints:
    """The three buses of the branches of several kinds, one kind after another. The third may be 0."""
    ends = []
    for sheet in sheets:
        third = sheet["kbus"] if sheet.name == "transformer" else np.zeros_like(sheet["ibus"])
        ends.append([sheet["ibus"], sheet["jbus"], third])
    return np.hstack(ends)


def by_sheet(values: Array, sheets: list[Sheet]) -> list[Array]:
    """Split what has a value for each record of these sheets."""
    return np.split(values, np.cumsum([len(sheet) for sheet in sheets])[:-1])


def possible_repeats(ends: list[Ints], labels: Texts) -> Ints:
    """The rows that may have the buses and identifier of another. A hash is quicker to sort than text."""
    places = np.sum([end * (end * _PRIME + 1) for end in ends], axis=0)
    rows = _with_equals(places)
    characters = labels[rows].astype("U2").view(np.uint32).reshape(-1, 2) | _LOWER_CASE
    return rows[_with_equals((places[rows] * _PRIME + characters[:, 0]) * _PRIME + characters[:, 1])]


def _with_equals(values: Ints) -> Ints:
    order = sorting.argsort(values, kind="stable")
    again = np.flatnonzero(np.diff(values[order]) == 0)
    shared = np.zeros(len(values), bool)
    shared[order[again]] = shared[order[again + 1]] = True
    return np.flatnonzero(shared)
