"""Rules for the source as a whole, beyond the layers that ``lint-imports`` holds."""

import ast
import graphlib
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest

import pfkit
from pfkit.compiler.registry.folder import WINDOWS_DEVICE

PACKAGE = Path(pfkit.__file__).parent


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


TREES = {
    module_name(path): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
    if "_grammars" not in path.parts
}


def imported_modules(node):
    """Those that can be imported at run time, at the top of a file or inside a function."""
    if isinstance(node, ast.ImportFrom):
        for alias in node.names:
            submodule = f"{node.module}.{alias.name}"
            yield submodule if submodule in TREES else node.module
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported_modules(child)


def test_no_files_import_each_other():
    imports = {name: set(imported_modules(tree)) & TREES.keys() for name, tree in TREES.items()}
    assert sum(map(len, imports.values())) > 1000
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        pytest.fail("these files import one another in a circle: " + " <- ".join(error.args[1]))


def test_a_class_name_means_one_thing():
    homes = defaultdict(list)
    for name, tree in TREES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(name)
    assert len(homes) > 200
    assert {name: places for name, places in homes.items() if len(places) > 1} == {}


def test_windows_can_hold_every_tracked_path():
    if not (PACKAGE.parent / ".git").exists():
        pytest.skip("this is not a checkout")
    paths = subprocess.check_output(["git", "ls-files", "-z"], cwd=PACKAGE.parent, text=True).split("\0")
    reserved = [
        path
        for path in (*paths, "docs/Aux.tar.gz", "con/a.txt", "case.aux", "conic.py")
        if any(map(WINDOWS_DEVICE.fullmatch, path.split("/")))
    ]
    assert len(paths) > 500 and reserved == ["docs/Aux.tar.gz", "con/a.txt"]
