"""Reports a bridge's losses as a Python warning, because its return value is another library's object."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pfkit.core.diagnostics import Diagnostic, Report
from pfkit.formats.reduction.effects import weightiest_first
from pfkit.network.model import Network
from pfkit.network.validation import validated_copy


class ConversionWarning(UserWarning):
    """The other library could not hold all of a network. ``diagnostics`` lists each loss."""

    def __init__(self, diagnostics: Sequence[Diagnostic]) -> None:
        super().__init__(diagnostics)
        self.diagnostics = list(diagnostics)

    def __str__(self) -> str:
        return "\n".join(["the network is not carried over whole:", *map(str, self.diagnostics)])


@contextmanager
def exporting(net: Network) -> Iterator[tuple[Network, Report]]:
    """Yield a validated copy of the network and a report. On exit, raise its errors or warn of its losses."""
    report = Report()
    yield validated_copy(net, report), report
    report.raise_errors()
    if report.diagnostics:
        # The stack level skips this generator, the context manager and the bridge, to point at the caller.
        warnings.warn(ConversionWarning(weightiest_first(report.diagnostics)), stacklevel=4)
