"""How a format spells its values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True, kw_only=True, eq=False)
class Style:
    # A token takes in the blanks and the separator around its value, which saves the parser two steps
    # in three. These characters and white space are trimmed from both of its ends.
    separators: str = ","
    quotes: str = "'\""  # The first is the one that is printed.
    escape: Literal["none", "doubled", "json"] = "none"  # How a quote is written inside quotes.
    placeholder: str = ""  # A word that stands for the default, such as null.
    words: Mapping[str, float] = field(default_factory=dict)  # Numbers that are words, such as Inf.
    decimal_comma: bool = False
    long_lines: bool = False  # The whole file may be one line, so the limit on a line does not apply.
    rectangular: bool = False  # The records of a kind are a matrix, so edits keep them equally long.

    # Cards.
    blanks: Literal["refused", "ignored", "zeros"] = "refused"  # Blanks inside and after a number.
    fortran_numbers: bool = False  # A lone sign or point is 0, and 1.5-2 has an exponent.
    tabs: Literal["refused", "one_column"] = "refused"
    card_lengths: tuple[int, ...] = ()  # A file without line ends may be cut into records of these lengths.

    # Printing.
    delimiter: str = ","
    empty: str | None = ""  # Stands for a field left out between others; None prints its default.
    encodings: tuple[str, ...] = ("utf-8",)  # The first that can hold a new file's text is used.

    @property
    def prints_decimal_comma(self) -> bool:
        """Where commas separate the fields too, a decimal comma is only read, inside quotes."""
        return self.decimal_comma and "," not in self.separators
