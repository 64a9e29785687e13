"""Finds the ``Meaning`` of a format: the functions that read, write and update its files.

A built-in format has it in its package under ``formats``, and a user's format in its grammar folder.
A dialect inherits its parent's functions, and may replace any of them.
"""

import importlib
from dataclasses import replace
from functools import cache

from pfkit.compiler.registry.catalogue import GrammarFolder
from pfkit.formats.meaning import FUNCTIONS, Meaning


@cache
def meaning_of(entry: GrammarFolder) -> Meaning:
    own = _own_meaning(entry)
    if entry.parent is None:
        return own
    stated = {name: getattr(own, name) for name in FUNCTIONS if getattr(own, name)}
    return replace(meaning_from_parent(entry), **stated)


def meaning_from_parent(entry: GrammarFolder) -> Meaning:
    """What a dialect would do if it stated only ``records``. Its own functions may wrap these."""
    from pfkit.formats.user_formats import inherited_meaning  # Slow to import, and seldom needed.

    assert entry.parent
    return inherited_meaning(entry, meaning_of(entry.parent), _own_meaning(entry))


def _own_meaning(entry: GrammarFolder) -> Meaning:
    if not entry.meaning:
        return Meaning()
    if entry.is_built_in:
        built_in: Meaning = importlib.import_module(entry.meaning).MEANING
        return built_in
    from pfkit.formats.user_formats import guarded_meaning  # Slow to import, and seldom needed.

    meaning = getattr(entry.module(entry.meaning.removesuffix(".py")), "MEANING", None)
    if not isinstance(meaning, Meaning):
        entry.manifest.refuse("meaning", f"{entry.meaning} needs MEANING = Meaning(...)")
    return guarded_meaning(entry, meaning)
