"""The studies take their arguments alike, and return results of one shape."""

import pickle

import numpy as np
import pytest

import pfkit
from tests.studies.gic.cases import loop
from tests.studies.harmonics.cases import radial


def case():
    net = radial()
    net.buses.set(1, name="Mill")
    net.loads.append(bus=2, p_mw=20, current_spectrum="2_pulse_current")
    return net


def faulted(buses):
    return pfkit.short_circuit(case(), buses=buses).buses["number"].tolist()


def scanned(buses):
    return pfkit.impedance_scan(case(), buses, 5).impedances["bus"].tolist()


STUDIES = [
    (pfkit.short_circuit, case, {"kind": "llg"}),
    (pfkit.short_circuit, case, {"method": "iec60909"}),
    (pfkit.harmonics, case, {"highest_order": 7}),
    (pfkit.impedance_scan, case, {"orders": [3, 5]}),
    (pfkit.gic, loop, {"line_voltages": [50]}),
]


@pytest.mark.parametrize("study", [faulted, scanned])
def test_buses_by_number_or_name(study):
    assert study(2) == study("mill ") == study(np.array(2)[()]) == study(np.array([2.0])) == [2]
    assert study(bus for bus in ("MILL", 1, 2)) == [2, 1, 2]
    assert study([]) == []


@pytest.mark.parametrize("study", [faulted, scanned])
@pytest.mark.parametrize("buses", [9, "", "nowhere", b"\x01", [True], 1.5, np.nan, 10**400, [[1]], [None]])
def test_unusable_buses(study, buses):
    with pytest.raises(pfkit.PfkitError, match="bad-option"):
        study(buses)


@pytest.mark.parametrize(
    ("study", "options"),
    [
        (pfkit.short_circuit, {"impedance_pu": 10**400}),
        (pfkit.short_circuit, {"prefault": "flat", "controls": "locked"}),
        (pfkit.short_circuit, {"method": "iec60909", "voltage_factor": True}),
        (pfkit.harmonics, {"long_lines": np.ones(2)}),
        (pfkit.impedance_scan, {"sequence": np.ones(2)}),
        (pfkit.impedance_scan, {"orders": "5"}),
        (pfkit.gic, {"v_per_km": 10**400}),
        (pfkit.gic, {"direction_deg": 10**400}),
    ],
)
def test_unusable_options(study, options):
    with pytest.raises(pfkit.PfkitError, match="bad-option"):
        study(case(), **options)


@pytest.mark.parametrize(("study", "build", "options"), STUDIES)
def test_results_are_alike_and_leave_the_network_alone(study, build, options):
    net = build()
    result = study(net, **options)
    for name, table in build().tables.items():
        assert repr(net.tables[name].rows()) == repr(table.rows())
    assert all(getattr(result, name) is table for name, table in result.tables.items())
    assert len(set(result.diagnostics)) == len(result.diagnostics)
    assert list(pickle.loads(pickle.dumps(result)).tables) == list(result.tables) != []
    for no_case in ("case.raw", pfkit.Network()):
        with pytest.raises(pfkit.PfkitError):
            study(no_case)
