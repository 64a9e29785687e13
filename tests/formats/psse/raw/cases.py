"""Small RAW files made from text, and a comparison of networks."""

from pathlib import Path

import numpy as np
import pytest

import pfkit
from pfkit.core.table import filled_columns

CORPUS = Path(__file__).parents[4] / "corpus"
FIVE_BUS = CORPUS / "raw" / "five_bus.raw"
EVERY_RECORD = CORPUS / "raw" / "every_record_v36.raw"

_SECTIONS_33 = (
    *("bus", "load", "shunt", "generator", "branch", "transformer", "area", "dc", "vsc", "correction"),
    *("mtdc", "msline", "zone", "transfer", "owner", "facts", "switched", "gne", "motor"),
)
BUSES = "1,'A',230.0,3\n2,'B',115.0,1\n3,'C',13.8,1"


def raw33(header="0,100.0,33", **sections):
    """A file of revision 33 with these sections, which has three buses unless they are given."""
    sections = {"bus": BUSES} | sections
    assert sections.keys() <= set(_SECTIONS_33)
    body = "".join(f"{sections[name]}\n0\n" if sections.get(name) else "0\n" for name in _SECTIONS_33)
    return f"{header}\nTITLE\n\n{body}Q\n".encode()


def read33(**sections):
    return pfkit.read(raw33(**sections), format="raw")


def warnings(net):
    return [d.code for d in net.diagnostics if d.severity == "warning"]


def errors(*sources, **options):
    with pytest.raises(pfkit.PfkitError) as caught:
        pfkit.read(*sources, **options)
    return [d for d in caught.value.diagnostics if d.severity == "error"]


def voltages(net, **options):
    buses = pfkit.solve(net, **options).buses
    return buses["vm_pu"] * np.exp(1j * np.radians(buses["va_deg"]))


def differences(first, second):
    """The tables and columns in which two networks differ."""
    found = [] if first.settings == second.settings else ["settings"]
    ours, theirs = first.tables | first.unmodelled, second.tables | second.unmodelled
    for name, table in ours.items():
        if len(table) != len(theirs.get(name, ())):
            found.append(name)
        elif len(table):
            filled = {*filled_columns(table), *filled_columns(theirs[name])}
            found += [f"{name}.{c}" for c in sorted(filled) if not _same(table[c], theirs[name][c])]
    return found


def _same(ours, theirs):
    if ours.dtype.kind == "f":
        return np.allclose(ours, theirs, rtol=1e-12, atol=1e-14, equal_nan=True)
    return np.array_equal(ours, theirs)
