import numpy as np
import pytest

from pfkit import Network
from pfkit.core.diagnostics import Report
from pfkit.studies.sequence import NEGATIVE, POSITIVE, ZERO, SequenceNetworks


def buses(count, swing=1):
    net = Network()
    for number in range(1, count + 1):
        net.buses.append(number=number, kind="swing" if number == swing else "load")
    return net


def source(net, bus, x1=0.15, x0=0.05, **more):
    net.generators.append(bus=bus, x1_pu=x1, x2_pu=x1, x0_pu=x0, connection="grounded_wye", **more)


def transformer(net, first, second, w1, w2, **more):
    net.transformers.append(
        from_bus=first, to_bus=second, x_pu=0.1, x0_pu=0.1, w1_connection=w1, w2_connection=w2, **more
    )


def column(net, sequence, bus, order=1.0):
    return SequenceNetworks(net, Report()).passive(sequence, order).impedances(bus - 1)


def test_saadat_thevenin_impedances():
    net = buses(5, swing=4)
    for bus in (4, 5):
        source(net, bus, grounding_x_pu=0.25 / 3)
    transformer(net, 4, 1, "grounded_wye", "grounded_wye")
    transformer(net, 2, 5, "grounded_wye", "delta")
    for first, second, x1, x0 in ((1, 2, 0.125, 0.3), (1, 3, 0.15, 0.35), (2, 3, 0.25, 0.7125)):
        net.lines.append(from_bus=first, to_bus=second, x_pu=x1, x0_pu=x0)
    assert column(net, POSITIVE, 3)[2] == pytest.approx(0.22j)
    assert column(net, ZERO, 3)[2] == pytest.approx(0.35j)
    assert column(net, ZERO, 3, order=3)[2] == pytest.approx(1.05j)


@pytest.mark.parametrize(
    ("w1", "w2", "at_source", "beyond"),
    [
        ("grounded_wye", "grounded_wye", 0.05j, 0.21j),
        ("grounded_wye", "wye", 0.05j, np.inf),
        ("wye", "grounded_wye", 0.05j, np.inf),
        ("delta", "delta", 0.05j, np.inf),
        ("grounded_wye", "delta", 1 / (1 / 0.05j + 1 / 0.1j), np.inf),
        ("delta", "grounded_wye", 0.05j, 0.16j),
        ("delta", "wye", 0.05j, np.inf),
    ],
)
def test_zero_sequence_of_each_connection(w1, w2, at_source, beyond):
    net = buses(2)
    source(net, 1)
    transformer(net, 1, 2, w1, w2, w2_grounding_x_pu=0.02)
    assert column(net, ZERO, 1)[0] == pytest.approx(at_source)
    assert column(net, ZERO, 2)[1] == pytest.approx(beyond)


def test_a_phase_shift_turns_back_in_the_negative_sequence():
    net = buses(2)
    source(net, 1)
    transformer(net, 1, 2, "delta", "grounded_wye", w1_angle_deg=30)
    for sequence, angle in ((POSITIVE, -30), (NEGATIVE, 30)):
        near, far = column(net, sequence, 1)
        assert np.angle(far / near, deg=True) == pytest.approx(angle)


def test_missing_zero_sequence_data_is_named():
    net, report = buses(2), Report()
    source(net, 1)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.1)
    assert SequenceNetworks(net, report).passive(ZERO).impedances(1)[1] == pytest.approx(0.35j)
    assert [(d.code, d.field) for d in report.diagnostics] == [("missing-data", "x0_pu")]
