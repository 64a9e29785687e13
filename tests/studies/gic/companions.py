"""What the tests of the GIC, OPF and capability files share."""

import io

from numpy.testing import assert_array_equal

import pfkit


def written(net, format, **options):
    """The companion file alone, and what could not be written."""
    file = io.BytesIO()
    losses = pfkit.write(net, file, format=format, **options)
    return file.getvalue(), losses


def assert_same_tables(first, second):
    assert first.keys() == second.keys()
    for name, table in first.items():
        for column in table.columns:
            assert_array_equal(table[column], second[name][column], f"{name}.{column}")


def warnings_of(net):
    return [(d.code, d.line) for d in net.diagnostics if d.severity == "warning"]
