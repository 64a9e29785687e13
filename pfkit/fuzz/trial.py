"""One run: an input and the oracle that judges it. A trial is complete, so it replays without its seed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pfkit.fuzz.generators.networks import Equipment
from pfkit.fuzz.generators.records import KnownRecord
from pfkit.syntax.declaration import RevisionName, Value


class TrialEdit(NamedTuple):
    kind: str
    row: int
    field: str
    value: Value


class Appended(NamedTuple):
    kind: str
    values: dict[str, Value]


class Removed(NamedTuple):
    kind: str
    rows: list[int]  # In rising order.


@dataclass(frozen=True, kw_only=True)
class Trial:
    """Its fields are the keys of a saved case. Give a new one a default; never rename one or an oracle."""

    oracle: str
    format: str
    revision: RevisionName | None = None
    recognised: bool = False  # The format and revision are left for the reader to tell.
    content: bytes = b""
    # For a case that is a folder: the name of the content's file, and the other files.
    name: str = ""
    beside: Mapping[str, bytes] = field(default_factory=dict)
    records: Sequence[KnownRecord] = ()
    network: Equipment = field(default_factory=list)  # One to write, or the base case of a companion.
    target: str = ""  # Another format to write the network in.
    respelling: str = ""
    respelling_seed: int = 0
    respelt: bytes = b""  # Filled in when the trial is saved.
    edit: TrialEdit | None = None
    appended: Appended | None = None
    removed: Removed | None = None

    @property
    def files(self) -> dict[str, bytes]:
        """By name. The name is blank, unless the case is a folder."""
        return {**self.beside, self.name: self.content}


class Violation(Exception):
    """An oracle is not satisfied. Failures with the same ``sign`` are taken for the same fault."""

    def __init__(self, message: str, sign: str | None = None) -> None:
        super().__init__(message)
        self.sign = message.partition(":")[0] if sign is None else sign


def require_same(difference: str | None) -> None:
    if difference:
        raise Violation(difference)
