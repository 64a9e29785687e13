"""Rules for the source as a whole, beyond the layers that ``lint-imports`` holds."""

import ast
import graphlib
import re
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest

import pfkit
from pfkit import declare, lowering
from pfkit.compiler.registry.folder import BUILT_IN, WINDOWS_DEVICE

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


def test_a_folder_with_its_own_meaning_uses_only_public_names():
    """These built-in formats prove that a user's folder could do as much."""
    public = {module.__name__: module.__all__ for module in (declare, lowering)}
    folders = [path.parent for path in BUILT_IN.glob("*/meaning.py")]
    assert BUILT_IN / "ucte" in folders and BUILT_IN / "powerworld" in folders
    for path in (path for folder in folders for path in folder.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("pfkit") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("pfkit"):
                assert {alias.name for alias in node.names} <= set(public.get(node.module, ())), path
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                assert not re.match("_[^_]", node.attr), (path, node.attr)
            elif isinstance(node, ast.keyword):
                assert not (node.arg or "").startswith("_"), (path, node.arg)
