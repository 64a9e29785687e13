"""The fuzzer's generators as Hypothesis strategies."""

from __future__ import annotations

from random import Random
from typing import TYPE_CHECKING

from pfkit.core.table import optional_module
from pfkit.formats.reading import parse
from pfkit.fuzz.generators.mutators import damaged
from pfkit.fuzz.generators.networks import draw_network, network_of
from pfkit.fuzz.samples import Sample, draw_sample
from pfkit.fuzz.trees import tree_of
from pfkit.network.model import Network
from pfkit.syntax.declaration import RevisionName

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

__all__ = ["damaged_files", "networks", "samples"]

_STEERED_CHOICES = 32


def samples(format: str, *, revision: RevisionName | None = None) -> SearchStrategy[Sample]:
    """Valid files of random records, with their known values."""
    return _choices().map(lambda rng: draw_sample(rng, format, revision))


def damaged_files(format: str, *, revision: RevisionName | None = None) -> SearchStrategy[bytes]:
    """Such files, damaged by field, record, section or byte. Some of them still parse."""

    def draw(rng: Random) -> bytes:
        sample = draw_sample(rng, format, revision)
        return damaged(rng, tree_of(parse(sample.content, format=format, revision=sample.revision)))

    return _choices().map(draw)


def networks() -> SearchStrategy[Network]:
    """Networks of two to five buses that solve. ``pfkit.write`` makes files of them."""
    return _choices().map(lambda rng: network_of(draw_network(rng)))


def _choices() -> SearchStrategy[Random]:
    optional_module("hypothesis")
    from hypothesis import strategies

    steering = strategies.binary(min_size=_STEERED_CHOICES, max_size=_STEERED_CHOICES)
    return strategies.tuples(strategies.integers(0, 2**32), steering).map(_Steered)


class _Steered(Random):
    """A random generator whose first choices come from Hypothesis, and the rest from a seed.

    Hypothesis can thus shrink the first choices, such as record kinds and counts. It cannot make them all,
    because a file can take thousands, which is more than it allows for one example.
    """

    def __init__(self, drawn: tuple[int, bytes]) -> None:
        seed, steering = drawn
        super().__init__(seed)
        self._steering = iter(steering)

    def getrandbits(self, k: int, /) -> int:
        bits, byte = super().getrandbits(k + 8), next(self._steering, None)
        return (bits if byte is None else byte << k | bits >> 8) >> 8
