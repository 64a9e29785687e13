"""The IEEE 14-bus harmonic benchmark, against the Task Force's published results."""

import numpy as np
import pytest

import pfkit
from tests.studies.harmonics.cases import CORPUS

# By bus: the voltage, and its THD with the converters' 5th and 7th cancelling, and without.
PUBLISHED = {
    1: (1.059957, 1.7666, 5.3031),
    2: (1.045000, 2.1768, 6.1048),
    3: (1.042745, 1.5156, 10.0989),
    4: (1.028222, 0.7546, 5.8666),
    5: (1.033718, 1.4621, 5.6990),
    6: (1.070000, 0.4685, 2.4730),
    7: (1.019283, 0.4230, 2.8204),
    8: (1.020902, 0.5220, 1.8673),
    9: (1.014743, 0.4822, 3.0000),
    10: (1.016819, 0.4208, 2.7917),
    11: (1.039416, 0.3937, 2.5733),
    12: (1.052788, 0.3908, 2.3584),
    13: (1.045764, 0.3763, 2.3536),
    14: (1.015393, 0.3429, 2.5172),
}
VM, CANCELLING, ADDING = np.array(list(PUBLISHED.values())).T
# At bus 3, by order: the impedance with long lines, and its size with nominal pi sections.
SCAN = {
    1: (0.0534 + 0.2197j, 0.226),
    2: (0.2075 + 0.5667j, 0.606),
    3: (2.0150 - 0.9333j, 2.217),
    5: (0.0570 - 0.4405j, 0.443),
    7: (0.0144 - 0.1957j, 0.197),
    12: (0.0007 - 0.0009j, 0.001),
    19: (0.0012 + 0.1579j, 0.162),
    25: (0.0767 + 0.4914j, 0.313),
    35: (0.1669 - 0.3331j, 0.801),
    40: (0.0302 + 0.1057j, 1.260),
}


@pytest.fixture
def net():
    return pfkit.read(CORPUS / "har/ieee14.raw", CORPUS / "har/ieee14.har")


def published_buses(net):
    buses = pfkit.harmonics(net, skin_effect=False).buses
    return buses[[buses.find(number) for number in PUBLISHED]]


def test_distortion_with_twelve_pulse_cancellation(net):
    buses = published_buses(net)
    assert buses["vm_pu"] == pytest.approx(VM, abs=1e-4)
    assert buses["thd_percent"] == pytest.approx(CANCELLING, rel=0.02)
    assert buses["number"][buses["ieee519"] == "exceeded"].tolist()[:3] == [1, 2, 3]


def test_distortion_without_phase_shifts(net):
    net.transformers["w1_angle_deg"] = 0.0
    assert published_buses(net)["thd_percent"] == pytest.approx(ADDING, abs=0.001)


def test_impedance_scan(net):
    long, nominal = (
        pfkit.impedance_scan(net, [3], SCAN, skin_effect=False, long_lines=choice).impedances
        for choice in (None, False)
    )
    assert long["r_pu"] + 1j * long["x_pu"] == pytest.approx([z for z, _ in SCAN.values()], abs=0.003)
    assert nominal["z_pu"] == pytest.approx([size for _, size in SCAN.values()], abs=0.002)


def test_the_filters_trough_and_the_long_lines_peak_are_listed(net):
    found = pfkit.impedance_scan(net, 3, range(1, 41), skin_effect=False).resonances
    assert {(3, "parallel"), (12, "series"), (33, "parallel")} <= set(
        zip(found["order"].tolist(), found["kind"].tolist(), strict=True)
    )
