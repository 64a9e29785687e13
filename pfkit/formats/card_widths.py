"""How many columns a letter takes, in cards that were saved as Unicode.

An é is one column in a western deck and two in a Chinese one, and Unicode does not say which it was.
The cards that hold only ASCII show where the numbers belong.
"""

import re
from contextlib import suppress

import numpy as np

from pfkit.syntax.arrays import Bytes
from pfkit.syntax.codes import GUESSED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.loading import card_characters, column_encoding
from pfkit.syntax.source import Source

_ENCODINGS = ("cp1252", "latin-1", "cp1250", "cp1251", "gbk", "utf-8")
_WIDEST_CARD, _MOST_CARDS, _MOST_MODELS = 132, 100, 2000
# A letter with a number after it, in a line that has a card's runs of blanks and so is no prose.
_MOVES_NUMBERS = re.compile(r"(?=.*  ).*?[^\x00-\x7f].*\d")
# One reading is settled if every other puts so many times as many digits out of place, and so many more.
_CLEAR_FACTOR, _CLEAR_MARGIN = 1.5, 4


def aligning_encoding(source: Source, report: Report) -> str:
    """The encoding whose bytes line up the cards, or "" for the usual one. A doubt gets a warning."""
    characters = card_characters(source) if source.encoding == "utf-8" and not source.text.isascii() else ""
    lines = re.split("\r\n?|\n", characters)
    doubtful = [k for k, line in enumerate(lines) if _MOVES_NUMBERS.match(line[:_WIDEST_CARD])][:_MOST_CARDS]
    if not doubtful:
        return ""
    plain = [line.encode() for line in lines if line.isascii()]
    models, usual = _shapes(plain[:: len(plain) // _MOST_MODELS + 1]), column_encoding(characters)
    misfits = {
        encoding: _misfit([lines[k].encode(encoding) for k in doubtful], models)
        for encoding in _encodings(characters, usual)
    }
    best = min(misfits, key=misfits.__getitem__)
    bound = _CLEAR_FACTOR * misfits[best] + _CLEAR_MARGIN
    fitting = [encoding for encoding, misfit in misfits.items() if misfit < bound]
    if usual in fitting and set(fitting) <= {usual, "utf-8"}:  # Few programs count the bytes of UTF-8.
        return ""
    chosen, outcome = (usual, "may shift the numbers") if usual in fitting else (best, "lines the cards up")
    message = (
        "the cards are saved as Unicode, which leaves the width of a letter open; columns are counted as the "
        f"bytes of {chosen}, which {outcome}. To be sure, save the deck in its own encoding"
    )
    report.add(GUESSED, message, source.place(int(source.line_starts[doubtful[0]])))
    return chosen


def _encodings(characters: str, usual: str) -> list[str]:
    """One for each way of counting."""
    by_size: dict[int, str] = {}
    for encoding in (usual, *_ENCODINGS):
        with suppress(UnicodeEncodeError):
            by_size.setdefault(len(characters.encode(encoding)), encoding)
    return list(by_size.values())


def _shapes(lines: list[bytes]) -> Bytes:
    """A row for each line, with 1 where it has a digit and 2 where it has a point."""
    text = np.array(lines, f"S{_WIDEST_CARD}").view(np.uint8).reshape(-1, _WIDEST_CARD)
    return np.asarray(((text >= ord("0")) & (text <= ord("9"))) + 2 * (text == ord(".")), np.uint8)


def _misfit(cards: list[bytes], models: Bytes) -> int:
    """In how many columns the cards differ, each from the model that is most like it."""
    return sum(int((models != shape).sum(axis=1).min(initial=_WIDEST_CARD)) for shape in _shapes(cards))
