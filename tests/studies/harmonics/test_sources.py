import numpy as np
import pytest

import pfkit
from pfkit.network.spectra import spectra_in_use
from tests.studies.harmonics.cases import CORPUS, codes, drawn, phasor, radial, spectrum

THETA = (np.arange(7200) + 0.5) / 20  # Degrees after the peak of the voltage.


def pulses(centres, width, shape):
    """A waveform with these positive pulses, and negative ones half a period later."""
    wave = np.zeros(len(THETA))
    for centre in centres:
        for sign, middle in ((1, centre), (-1, centre + 180)):
            away = (THETA - middle + 180) % 360 - 180
            wave += sign * shape(away * np.pi / width) * (np.abs(away) < width / 2)
    return wave


def fourier(wave, orders):
    terms = np.array([np.mean(wave * np.exp(-1j * h * np.radians(THETA))) for h in orders])
    return terms / terms[0]


def built_in(name):
    net = pfkit.Network()
    net.loads.append(current_spectrum=name)
    table = spectra_in_use(net)
    terms = table["magnitude"] / 100 * np.exp(1j * np.radians(table["angle_deg"]))
    return dict(zip(table["order"].tolist(), terms, strict=True))


@pytest.mark.parametrize(
    ("name", "wave"),
    [
        ("2_pulse_current", pulses([0], 180, np.ones_like)),
        ("2_pulse_voltage", pulses([0], 50, np.cos)),
        ("6_pulse_current", pulses([0], 120, np.ones_like)),
        ("6_pulse_voltage", pulses([-30, 30], 60, np.cos)),
        # A second bridge behind a delta-wye transformer adds two blocks, each over the root of 3.
        ("12_pulse_current", pulses([0], 120, np.ones_like) + pulses([-30, 30], 120, np.ones_like) / 3**0.5),
        ("electronic", pulses([0], 60, np.cos)),
        ("electronic_delta_wye", pulses([-30, 30], 60, np.cos)),
    ],
)
def test_built_in_spectra_are_those_of_their_waveforms(name, wave):
    orders, terms = range(1, 50), built_in(name)
    assert [terms.get(h, 0) for h in orders] == pytest.approx(fourier(wave, orders), abs=1e-4)


def test_the_other_built_in_spectra():
    assert list(built_in("18_pulse_current")) == [1, 17, 19, 35, 37]
    diversified = built_in("6_pulse_diversified")
    assert np.abs([diversified[h] * h for h in (7, 11, 13, 17, 19, 23)]) == pytest.approx(
        [1, 0.75, 0.75, 0.5, 0.5, 0.25]
    )
    # The inductor's current is the integral of what the arc's square wave leaves of the supply.
    arc = 0.5 * np.pi / 4 * pulses([60], 180, np.ones_like)
    lamp = np.cumsum(np.cos(np.radians(THETA)) - arc)
    terms = np.array([np.mean(lamp * np.exp(-1j * h * np.radians(THETA))) for h in (1, 3, 5)])
    assert [built_in("fluorescent")[h] for h in (3, 5)] == pytest.approx(terms[1:] / terms[0].real, abs=1e-3)
    assert 3 not in built_in("fluorescent_delta_wye")


def drive(net, name="6_pulse_current", **columns):
    net.loads.append(bus=2, p_mw=20, q_mvar=10, current_spectrum=name, **columns)
    return net


def test_a_drive_behind_a_reactance():
    result = pfkit.harmonics(drive(radial()), highest_order=13)
    v1 = phasor(result, 1, 2)
    i1 = np.conj((0.2 + 0.1j) / v1)
    fifth = -abs(i1) / 5 * np.exp(5j * np.angle(i1))
    assert drawn(result, 5, 2) == pytest.approx(fifth)
    assert phasor(result, 5, 2) == pytest.approx(-fifth * 5 * 0.2j)
    # Each of four orders drops I1/h across h times 0.2.
    assert result.buses["thd_percent"][1] == pytest.approx(100 * 2 * 0.2 * abs(i1 / v1))
    assert result.branches["thd_percent"][0] == pytest.approx(
        100 * np.linalg.norm(1 / np.array([5, 7, 11, 13]))
    )
    assert codes(result.diagnostics) == {"built-in-spectrum", "orders-left-out"}


def test_each_order_takes_its_own_sequence():
    net = drive(radial(), "2_pulse_current")
    net.generators["x2_pu"] = 0.2
    result = pfkit.harmonics(net)
    for order, x in ((3, 0.1 + 0.3), (5, 0.2 + 0.1), (7, 0.1 + 0.1)):
        assert -phasor(result, order, 2) / drawn(result, order, 2) == pytest.approx(1j * order * x)


def test_triplens_with_no_path_are_named():
    net = drive(radial(), "2_pulse_current")
    net.generators["connection"] = "delta"
    result = pfkit.harmonics(net)
    assert phasor(result, 3, 2) == drawn(result, 3, 2) == 0
    assert "ignored" in codes(result.diagnostics)


def test_a_device_shift_equals_a_transformer_and_makes_twelve_pulses():
    pair = drive(drive(radial()), id="2", device_shift_deg=30)
    twelve = drive(drive(radial(), "12_pulse_current"), "12_pulse_current", id="2")
    assert pfkit.harmonics(pair).buses["thd_percent"] == pytest.approx(
        pfkit.harmonics(twelve).buses["thd_percent"]
    )

    explicit = drive(radial())
    explicit.buses.append(number=3)
    explicit.loads["bus"] = 3
    explicit.transformers.append(from_bus=2, to_bus=3, x_pu=1e-6, w1_angle_deg=20)
    shifted, real = pfkit.harmonics(drive(radial(), device_shift_deg=20)), pfkit.harmonics(explicit)
    for order in (5, 7, 11):
        assert phasor(shifted, order, 2) == pytest.approx(phasor(real, order, 2), abs=1e-5)


def test_a_sine_series_gives_the_same_as_its_cosine_series():
    net = drive(radial(), "block")
    spectrum(net, "block", [(1, 100, 0), (5, 20, 180), (7, 100 / 7, 180)], series="sine")
    sine, cosine = pfkit.harmonics(net), pfkit.harmonics(drive(radial()))
    for order in (5, 7):
        assert phasor(sine, order, 2) == pytest.approx(phasor(cosine, order, 2))


@pytest.mark.parametrize(("unit", "size"), [("pu", 0.02), ("a", 0.02 * 100e3 / (3**0.5 * 13.8))])
def test_absolute_spectra_follow_the_bus_voltage(unit, size):
    net = drive(radial(), "own")
    spectrum(net, "own", [(5, size, 10)], unit=unit)
    result = pfkit.harmonics(net)
    angle = np.radians(10) + 5 * np.angle(phasor(result, 1, 2))
    assert drawn(result, 5, 2) == pytest.approx(0.02 * np.exp(1j * angle))


@pytest.mark.parametrize(("model", "source_x"), [("default", 0.1), ("none", 0.0)])
def test_a_voltage_source_behind_its_impedance_or_ideal(model, source_x):
    net = radial()
    net.shunts.append(bus=2, b_mvar=10)
    net.generators.set(0, voltage_spectrum="grid", harmonic_model=model)
    spectrum(net, "grid", [(1, 100, 0), (5, 2, 0)], quantity="voltage")
    capacitor = 1 / 0.5j
    assert phasor(pfkit.harmonics(net), 5, 2) == pytest.approx(
        0.02 * capacitor / (capacitor + 5j * (0.1 + source_x))
    )


def test_the_sources_of_every_kind_of_device():
    result = pfkit.harmonics(pfkit.read(CORPUS / "har/every_record.raw", CORPUS / "har/every_record.har"))
    solved = result.solution.network
    rectifier, statcom = solved.converters.row(solved.converters.find(bus=1)), solved.facts.row(0)
    for bus, mva in (
        (1, np.hypot(rectifier["p_mw"], rectifier["q_mvar"])),
        (3, 10.0),
        (4, abs(statcom["from_q_mvar"])),
        (2, 0.0),
    ):
        assert abs(drawn(result, 11, bus)) == pytest.approx(0.09 * mva / 100 / abs(phasor(result, 1, bus)))
    assert abs(drawn(result, 5, 5)) == pytest.approx(2 * 3**0.5 * 11 / 100e3)


def test_what_is_missing_is_named():
    net = drive(radial(source_x=np.nan), "nowhere")
    assert {"unmatched", "missing-data"} <= codes(pfkit.harmonics(net).diagnostics)
    net.loads["current_spectrum"] = "6_pulse_current"
    result = pfkit.harmonics(net)
    assert result.buses["thd_percent"][0] == 0 < result.buses["thd_percent"][1]
    assert any("ideal source" in d.message for d in result.diagnostics)


def test_a_dead_bus_has_no_distortion_figure_and_the_network_is_unchanged():
    net = drive(radial())
    net.buses.append(number=3)
    net.filters.append(bus=2, r_pu=0.1, inductor_x_pu=1, capacitor_x_pu=25)
    assert np.isnan(pfkit.harmonics(net).buses["thd_percent"]).tolist() == [False, False, True]
    assert len(net.shunts) == 0


@pytest.mark.parametrize(
    ("base_kv", "percent", "verdict"),
    [(0.48, 4.9, "within"), (69, 3.1, "exceeded"), (138, 1.4, "within"), (230, 1.1, "exceeded"),
     (0, 0.9, "within"), (0, 2, "unknown"), (0, 5.1, "exceeded")],
)  # fmt: skip
def test_ieee_519_limits(base_kv, percent, verdict):
    net = radial()
    net.buses["base_kv"] = base_kv
    net.generators["voltage_spectrum"] = "grid"
    spectrum(net, "grid", [(5, percent, 0)], quantity="voltage")
    assert pfkit.harmonics(net).buses["ieee519"][1] == verdict


def test_coupled_lines_carry_the_whole_triplen_current():
    net = drive(radial(), "2_pulse_current")
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.1, x0_pu=0.5)
    ends = {f"{line}_{end}_bus": bus for line in ("first", "second") for end, bus in (("from", 1), ("to", 2))}
    net.mutuals.append(**ends, second_circuit="2", x_pu=0.1)
    result = pfkit.harmonics(net)
    currents = result.currents[result.currents["order"] == 3]
    assert currents["current_pu"].sum() == pytest.approx(abs(drawn(result, 3, 2)))


def test_a_spectrum_in_two_units_is_refused():
    net = radial()
    spectrum(net, "S", [(5, 20, 0)])
    spectrum(net, "S", [(7, 20, 0)], unit="a")
    with pytest.raises(pfkit.PfkitError, match="another unit"):
        pfkit.harmonics(net)
