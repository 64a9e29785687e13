"""The built-in harmonic current spectra, derived from each device's idealised waveform.

Each spectrum is the Fourier cosine series of the current that the device draws, scaled so that the
fundamental is 100% at an angle of 0. Only the odd orders up to 49 are included.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Complexes, Floats
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.harmonics import BUILT_IN_SPECTRA

ORDERS = np.arange(1.0, 50.0, 2.0)
# The width of the current pulses of a rectifier that feeds a capacitor. The narrow pulse is that of one
# single-phase rectifier. The other is that of a three-phase rectifier, or of many small ones together.
NARROW_PULSE_DEG, PULSE_DEG = 50.0, 60.0


def spectra_in_use(net: Network) -> Table:
    """A copy of ``net.spectra``, plus each built-in spectrum that equipment names and that table lacks."""
    spectra = net.spectra.copy()
    defined = peek(spectra, "name")[peek(spectra, "quantity") == "current"].tolist()
    named = {
        name
        for table in net.tables.values()
        for column in filled_columns(table)
        if column.endswith("current_spectrum")
        for name in peek(table, column).tolist()
    }
    for name in (name for name in BUILT_IN_SPECTRA if name in named and name not in defined):
        terms = _terms(name)
        present = np.abs(terms) > 1e-9
        terms = terms[present] / terms[0]
        add_rows(
            spectra,
            len(terms),
            name=name,
            order=ORDERS[present],
            magnitude=100 * np.abs(terms),
            angle_deg=np.angle(terms, deg=True).round(9),
        )
    return spectra


def sequence_of(orders: Floats) -> Floats:
    """The sequence of a balanced source: 0 zero, 1 positive, 2 negative. Between whole orders, positive."""
    return np.where(orders == np.round(orders), orders % 3, 1)


def shift_factors(orders: Floats, shift_deg: Floats | float) -> Complexes:
    """The factor by which a phase-shifting transformer multiplies each harmonic of a device's current.

    The fundamental on the system side is kept as it is. The device's waveform is delayed by the shift, which
    turns each harmonic back by its order times that angle. The transformer then advances the positive
    sequence by the shift, delays the negative sequence by it, and blocks the zero sequence.
    """
    sequence, shift = sequence_of(orders), np.radians(shift_deg)
    factors = np.exp(1j * shift * (np.where(sequence == 2, -1, 1) - orders))
    return np.where((sequence != 0) | (shift == 0), factors, 0)


def cosine_angles(spectra: Table) -> Floats:
    """The angle of each term in a cosine series. Sine series are converted by a quarter-period time shift."""
    quarter_turns = (peek(spectra, "order") - 1) * (peek(spectra, "series") == "sine")
    angles: Floats = peek(spectra, "angle_deg") + 90 * quarter_turns
    return angles


def _terms(name: str) -> Array:
    """The Fourier coefficients of a built-in waveform, one for each of ``ORDERS``, not yet scaled."""
    h = ORDERS
    if name.endswith("_delta_wye"):
        return _terms(name.removesuffix("_delta_wye")) * shift_factors(h, 30.0)
    if name == "electronic":
        return _half_sines(PULSE_DEG)
    if name == "fluorescent":
        # The arc is a square wave of half the supply voltage behind an inductor, so it lags by 60 degrees.
        # A capacitor corrects the power factor, which halves the fundamental that the line carries.
        lamp = 1j * _square_wave() / h * np.exp(-1j * h * np.radians(60)) / np.sin(np.radians(60))
        return np.where(h == 1, 1, lamp)
    if name == "6_pulse_diversified":
        diversity: Floats = np.select([h < 11, h <= 13, h <= 19], [1, 0.75, 0.5], 0.25)
        return _terms("6_pulse_current") * diversity
    pulses, source = int(name.partition("_")[0]), name.rpartition("_")[2]
    width_deg = NARROW_PULSE_DEG if pulses == 2 else PULSE_DEG
    single_phase = _square_wave() if source == "current" else _half_sines(width_deg)
    if pulses == 2:
        return single_phase
    # A three-phase bridge draws two single-phase currents, 30 degrees to either side of the voltage.
    characteristic = sorting.isin(h % pulses, (1, pulses - 1))
    return np.where(characteristic, single_phase * np.cos(h * np.radians(30)), 0)


def _square_wave() -> Floats:
    return np.where(ORDERS % 4 == 1, 1 / ORDERS, -1 / ORDERS)


def _half_sines(width_deg: float) -> Floats:
    """The Fourier coefficients of a half-sine pulse of this width at each peak of the voltage."""
    cycles = ORDERS * width_deg / 360
    return np.sinc(cycles - 0.5) + np.sinc(cycles + 0.5)
