"""Finds the ``Meaning`` of a format: the functions that read, write and update its files.

It is in a file of the grammar folder, such as ``meaning.py``, or in a built-in package under ``formats``.
A dialect inherits its parent's functions, and may replace any of them.
"""

import importlib
from dataclasses import replace
from functools import cache

from pfkit.compiler.registry.catalogue import GrammarFolder
from pfkit.formats.meaning import FUNCTIONS, Meaning


@cache
def meaning_of(folder: GrammarFolder) -> Meaning:
    """The functions of a format. A dialect's own functions replace those that it inherits."""
    own = _own_meaning(folder)
    if folder.parent is None:
        return own
    stated = {name: getattr(own, name) for name in FUNCTIONS if getattr(own, name)}
    return replace(meaning_from_parent(folder), **stated)


def meaning_from_parent(folder: GrammarFolder) -> Meaning:
    """The functions that a dialect inherits, followed by its own ``records`` functions."""
    from pfkit.formats.user_formats import inherited_meaning  # Slow to import, and seldom needed.

    assert folder.parent
    return inherited_meaning(folder, meaning_of(folder.parent), _own_meaning(folder))


def _own_meaning(folder: GrammarFolder) -> Meaning:
    if not folder.meaning:
        return Meaning()
    if folder.is_built_in:
        name = folder.meaning.removesuffix(".py")
        module = importlib.import_module(name) if name == folder.meaning else folder.module(name)
        built_in: Meaning = module.MEANING
        return built_in
    from pfkit.formats.user_formats import guarded_meaning  # Slow to import, and seldom needed.

    meaning = getattr(folder.module(folder.meaning.removesuffix(".py")), "MEANING", None)
    if not isinstance(meaning, Meaning):
        folder.manifest.refuse("meaning", f"{folder.meaning} needs MEANING = Meaning(...)")
    return guarded_meaning(folder, meaning)
