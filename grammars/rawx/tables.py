"""RAWX's tables, derived from RAW's records."""

from dataclasses import replace

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.declare import During, Record, integer, real, text
from pfkit.syntax.layout import lay_out

RAW = folder_named("raw").format
_ORDER = [revision.name for revision in RAW.revisions]
# RAW's inner records of a GNE device are columns here, and a correction table is only its points.
_RAW_ONLY = {"impcortable", "gnebus", "gnereal", "gneintg", "gnechar"}
# RAWX has had these since 35.3, and RAW only since 36.
_EARLY_TABLE, _EARLY_FIELD = "voltagedroop", "droopname"
_TERMINAL_ORDER = ("isub", "inode", "type", "eqid", "ibus", "jbus", "kbus")
# PSS/E 35 treats these integers as reals, and some releases write them ten million times too small.
_MISTYPED = {
    "caseid": ("rev",),
    "fixshunt": ("stat",),
    "generator": ("baslod",),
    "transformer": ("cont1", "cont2", "cont3"),
    "swshunt": tuple(f"n{k}" for k in range(1, 9)),
}
_GNE_VALUES = range(1, 11)


def _names(record, revision):
    if revision == 35 and record.name == _EARLY_TABLE:
        revision = 36
    names = list(lay_out(record, revision, _ORDER).fields)
    if record.name == "generator" and _EARLY_FIELD not in names:
        names.append(_EARLY_FIELD)
    return _TERMINAL_ORDER if record.name == "subterm" else names


def _fields(record):
    """In RAWX no field is inherited or counts other records, and a title is an ordinary string."""
    declared = lay_out(record, 36, _ORDER).declared
    declared |= {
        name: replace(declared[name], type="real", choices=(), whole=True)
        for name in _MISTYPED.get(record.name, ())
    }
    alone = {
        "since": None,
        "until": None,
        "inherited": False,
        "verbatim": False,
        "quoted": True,
        "counts": "",
    }
    return {
        name: replace(field, **alone, default=0 if field.counts and field.required else field.default)
        for name, field in declared.items()
    }


def _table(record):
    fields = _fields(record)
    items = [During([fields[name] for name in _names(record, r)], revisions=(r,)) for r in (35, 36)]
    single = record.single or record.keyed
    return Record(
        record.name, record.meaning, items, single=single, key=record.key, _descriptive=record._descriptive
    )


def _gne(record):
    fields = list(_fields(record).values())
    buses = [integer(f"bus{k}", f"Bus {k}", 0, or_text=True) for k in (1, 2)]
    values = [
        [real(f"real{k}", f"Real value {k}", 0.0) for k in _GNE_VALUES],
        [integer(f"intg{k}", f"Integer {k}", 0) for k in _GNE_VALUES],
        [text(f"char{k}", f"Text {k}", "", width=2) for k in _GNE_VALUES],
    ]
    return Record("gne", record.meaning, [fields[:3], buses, fields[3:], values])


_SHARED = {
    record.name: _gne(record) if record.name == "gne" else _table(record)
    for record in RAW.records
    if not record.framing and record.name not in _RAW_ONLY and _names(record, 36)
}
TABLES = [
    *_SHARED.values(),
    replace(_SHARED["iatrans"], name="iatransfer", meaning="The manual's other name for iatrans"),
]
