import numpy as np
import pytest

from pfkit import short_circuit
from tests.studies.short_circuit.cases import phasors, read, thevenin

SAADAT_VOLTAGES = {
    "v0_pu": [0.12844037, 0.05963303, 0.32110092, 0.09633028, 0],
    "v1_pu": [0.88073394, 0.88990826, 0.79816514, 0.92844037, 0.93394495],
    "v2_pu": [0.11926606, 0.11009174, 0.20183486, 0.07155963, 0.06605505],
}
# Buses 1 to 8 of IEC TR 60909-4, in kA, as pandapower's tests list them.
THREE_PHASE = [40.6447, 31.7831, 19.6730, 16.2277, 33.1894, 37.5629, 25.5895, 13.5778]
PEAK = [100.5677, 80.6079, 45.8111, 36.8427, 83.4033, 98.1434, 51.6899, 36.9227]
NO_MOTORS = [40.6347, 31.6635, 19.6231, 16.1956, 32.9971, 34.3559, 22.2762, 13.5726]
TWO_PHASE = [35.1994, 27.5249, 17.0373, 14.0536, 28.7429, 32.5304, 22.1611, 11.7586]
ONE_PHASE = [24.6526, 15.9722, 10.4106, 9.0498, 17.0452, 0.06337, 0.0633, 0]


@pytest.mark.parametrize("files", [("seq/saadat.raw", "seq/saadat.seq"), ("pcflo/faults",)])
@pytest.mark.parametrize("prefault", ["auto", "flat"])
def test_saadat(files, prefault):
    study = short_circuit(read(*files), kind="slg", buses=[3], impedance_pu=0.1j, prefault=prefault)
    assert study.buses["current_pu"] == pytest.approx([2.752294], abs=1e-6)
    assert (thevenin(study, 1)[0], thevenin(study, 0)[0]) == pytest.approx((0.22j, 0.35j), abs=1e-6)
    for column, published in SAADAT_VOLTAGES.items():
        assert study.at(3).voltages[column] == pytest.approx(published, abs=1e-6)
    assert study.diagnostics == []


def test_nine_buses_as_interpss_gives_them():
    net = read("seq/nine_bus.raw", "seq/nine_bus.seq")
    study = short_circuit(net, buses=4)
    assert -phasors(study.buses, "i1") == pytest.approx([-1.4243 + 15.62133j], rel=1e-4)  # Theirs enters.
    assert phasors(study.at(4).voltages, "v1")[0] == pytest.approx(0.61592 + 0.01616j, rel=1e-4)
    at_bus_4 = short_circuit(net, kind="ll").at(1).voltages.row(3)
    assert (at_bus_4["v1_pu"], at_bus_4["v2_pu"]) == pytest.approx((0.61997, 0.40682), rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "motors", "column", "published", "tolerance"),
    [
        ("3ph", True, "current_ka", THREE_PHASE, 1e-5),
        ("3ph", True, "peak_ka", PEAK, 1e-5),
        ("3ph", False, "current_ka", NO_MOTORS, 1e-5),
        ("ll", True, "current_ka", TWO_PHASE, 1e-5),
        ("slg", True, "current_ka", ONE_PHASE, 1e-3),
    ],
)
def test_the_network_of_iec_60909_4(kind, motors, column, published, tolerance):
    net = read(*(f"iec/iec60909_4.{extension}" for extension in ("raw", "seq", "iec")))
    net.induction_machines["in_service"] = motors
    study = short_circuit(net, kind=kind, method="iec60909", buses=np.arange(1, 9))
    assert study.buses[column] == pytest.approx(published, rel=tolerance)
    assert net.diagnostics == study.diagnostics == []
