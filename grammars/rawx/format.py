"""PSS/E extensible raw data. Its tables are RAW's records, with their fields named."""

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.declare import Format, NamedTables, Revision, Style

from .tables import TABLES

HARMONICS = [record for record in folder_named("har").format.records if record.name.startswith("harmonics.")]

FORMAT = Format(
    records=[*TABLES, *HARMONICS],
    revisions=[Revision(35, "rawx.lark"), Revision(36, base=35)],
    default_revision=35,
    style=Style(
        separators=",:{",
        quotes='"',
        escape="json",
        placeholder="null",
        long_lines=True,
        delimiter=", ",
        empty="null",
    ),
    named_tables=NamedTables(
        table="table",
        names="names",
        row="row",
        group="group",
        main_group="network",
        single_text='    "{name}": {{\n      "fields": [{names}],\n      "data": {rows}\n    }}',
    ),
    expectations={
        "VALUE": "a value",
        "_SCALAR": "a value",
        **dict.fromkeys(
            ("OBJECT_KEY", "_KEY", "_GROUP_KEY", "_TABLE_KEY", "_NESTED_KEY"), "a name and a colon"
        ),
        "_FIELDS": '"fields"',
        "_DATA": '"data"',
        "_OPEN": "{",
        "_SPACE": "{",
        "_CLOSE": "}",
        "_BEGIN": "[",
        "_END": "]",
    },
    opening="{\n",
    closing="\n}\n",
    skipped_lines=("",),
    respellings={
        way: f for way, f in folder_named("raw").format.respellings.items() if "revision" not in way
    },
)
