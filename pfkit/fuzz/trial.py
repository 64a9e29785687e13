"""A trial is one run of the fuzzer: an input, and the name of the oracle that checks it.

It holds its whole input, so it can be replayed without the random seed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pfkit.fuzz.generators.networks import Equipment
from pfkit.fuzz.generators.records import KnownRecord
from pfkit.syntax.declaration import RevisionName, Value


class TrialEdit(NamedTuple):
    """A field to set, for the ``printing`` oracle."""

    kind: str
    row: int
    field: str
    value: Value


class Appended(NamedTuple):
    """A record to add, for the ``appending`` oracle."""

    kind: str
    values: dict[str, Value]


class Removed(NamedTuple):
    """Records to take out, for the ``removing`` oracle."""

    kind: str
    rows: list[int]  # In rising order.


@dataclass(frozen=True, kw_only=True)
class Trial:
    """The input of one run. Each oracle uses only some of the fields.

    The fields' names are the keys of a saved case. So give a new field a default, and never rename a field or
    an oracle.
    """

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
    """Raised by an oracle whose property does not hold.

    Failures with the same ``signature`` count as one. By default it is the message up to the first colon.
    """

    def __init__(self, message: str, signature: str | None = None) -> None:
        super().__init__(message)
        self.signature = message.partition(":")[0] if signature is None else signature


def require_same(difference: str | None) -> None:
    if difference:
        raise Violation(difference)
