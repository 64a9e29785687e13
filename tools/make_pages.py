"""Write the pages of the manual that follow from declarations. With --check, only say which are stale."""

import importlib
import pkgutil
import re
import sys
from pathlib import Path

import pfkit
from pfkit.compiler.registry.catalogue import entries
from pfkit.core.diagnostics import Code
from pfkit.kit.describing import format_row
from pfkit.kit.pages import markdown_table, reference_page
from pfkit.network.schema import SCHEMA

DOCS = Path(__file__).parent.parent / "docs"
NOTICE = "<!-- Written by tools/make_pages.py from the declarations. Edit those, and run it again. -->"


def all_codes():
    """Every module-level Code. Two with one name would make the name useless to a program."""
    codes = {}
    for found in pkgutil.walk_packages(pfkit.__path__, "pfkit."):
        for code in vars(importlib.import_module(found.name)).values():
            if isinstance(code, Code) and codes.setdefault(code.name, code) != code:
                raise SystemExit(f"the diagnostic code {code.name!r} is defined twice")
    return sorted(codes.values(), key=lambda code: code.name)


def diagnostics_page():
    parts = [
        "# Diagnostic codes",
        NOTICE,
        "A `Diagnostic` has `severity`, `code`, `message`, `path`, `line`, `column`, `record`, `field`, "
        "`excerpt` and `count`.\nPrograms should test the code, since the wording of a message may improve.\n"
        "Errors are raised together in a `PfkitError`. A warning or note that concerns many records stands "
        "once,\nat the first of them, and `count` says how many.",
    ]
    codes = all_codes()
    for severity in ("error", "warning", "note"):
        rows = [(f"`{code.name}`", code.meaning) for code in codes if code.severity == severity]
        parts += [f"## {severity.capitalize()}s", markdown_table(("Code", "Meaning"), rows)]
    return parts


def column_rows(columns):
    """Numbered families, such as the twelve ratings, take one row."""
    families = {}
    for column in columns:
        pattern = re.sub(r"^w\d_|(?<=rate)\d+|(?<=owner)\d|(?<=block)\d+|(?<=via)\d", "#", column.name)
        families.setdefault(pattern, []).append(column)
    for first, *others in families.values():
        name = f"`{first.name}`" + (f" to `{others[-1].name}`" if others else "")
        choices = f" ({', '.join(f'`{choice}`' for choice in first.choices)})" if first.choices else ""
        yield name, f"`{first.default!r}`", first.meaning + choices


def model_page():
    parts = [
        "# The tables of a network",
        NOTICE,
        "Each is an attribute of `Network`. [Units and signs](units.md) gives the conventions and the branch "
        "model.",
        ", ".join(f"[{name}](#{name})" for name in SCHEMA),
    ]
    for name, columns in SCHEMA.items():
        parts += [
            f"## {name}",
            markdown_table(("Column", "Default", "Meaning"), column_rows(columns.values())),
        ]
    return parts


def format_reference(entry):
    """RAWX has most of RAW's fields, and its page only names those."""
    guide = f"[{entry.name}](../formats/{guide_of(entry)}) says what the records mean."
    introduction = f"{NOTICE}\n\n{guide} The [index](index.md) explains the columns."
    return [reference_page(entry, introduction, entries()["raw"] if entry.name == "rawx" else None)]


def guide_of(entry):
    return f"{entry.file_stem.partition('-')[0]}.md"


def built_in():
    return [entry for entry in entries().values() if entry.is_built_in]


def reference_index():
    rows = [(f"[{e.name}]({e.file_stem}.md)", e.title, format_row(e).revisions) for e in built_in()]
    return [
        "# Format reference",
        NOTICE,
        "Each page lists the tables of a parsed `Document` and their fields. "
        "`pfkit grammar show FORMAT RECORD` prints the same,\nand `--revision` narrows it to one revision.",
        markdown_table(("Format", "Title", "Revisions"), rows),
        "- **Field** is the column's name. The vendor's name follows in brackets where it is another.\n"
        "- **Place** is its position from 1, or its columns on a card. A name before it is that of a "
        "later line or part of the\n  record. Revisions follow in brackets, unless the place holds in all "
        "that have the record.\n  A row of numbered fields gives the place of the first.\n"
        "- **Type** may give the most characters of a text, or the digits after an implied decimal point.\n"
        "- **Default** is what a field left out stands for. One given in words is applied in lowering.",
    ]


def formats_index():
    rows = [
        (
            f"`{row.name}`",
            f"[{row.title}]({guide_of(entry)})",
            row.role,
            row.extensions,
            f"[fields](../reference/{entry.file_stem}.md)",
        )
        for entry in built_in()
        for row in [format_row(entry)]
    ]
    return [
        "# Formats",
        NOTICE,
        "A file's format is told from its content; the extension breaks a tie, and chooses the format to "
        "write. A case holds a\nnetwork. A companion describes the equipment of a case, and is given "
        "after it.",
        markdown_table(("Name", "Format", "Role", "Extensions", "Reference"), rows),
        "[Extending](../extending.md) shows how to add a dialect or a format.",
    ]


def pages():
    parts = {
        "diagnostics.md": diagnostics_page(),
        "model.md": model_page(),
        "formats/index.md": formats_index(),
        "reference/index.md": reference_index(),
        **{f"reference/{entry.file_stem}.md": format_reference(entry) for entry in built_in()},
    }
    return {DOCS / name: "\n\n".join(page) + "\n" for name, page in parts.items()}


def main():
    stale = {
        path: text for path, text in pages().items() if not path.exists() or path.read_text("utf-8") != text
    }
    if "--check" in sys.argv:
        for path in stale:
            print(f"{path} is stale; run tools/make_pages.py", file=sys.stderr)
        return int(bool(stale))
    for path, text in stale.items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main())
