from pathlib import Path

import numpy as np

import pfkit

CORPUS = Path(__file__).parents[3] / "corpus"


def radial(source_x=0.1, **line):
    """A source behind its reactance at bus 1, and a line to bus 2."""
    net = pfkit.Network()
    net.buses.append(number=1, kind="swing", base_kv=13.8)
    net.buses.append(number=2, base_kv=13.8)
    net.generators.append(bus=1, x1_pu=source_x, x2_pu=source_x, x0_pu=source_x, connection="grounded_wye")
    net.lines.append(from_bus=1, to_bus=2, **{"x_pu": 0.1, "x0_pu": 0.3} | line)
    return net


def spectrum(net, name, terms, **columns):
    for order, magnitude, angle in terms:
        net.spectra.append(name=name, order=order, magnitude=magnitude, angle_deg=angle, **columns)


def phasor(result, order, bus, size="vm_pu", angle="va_deg"):
    row = result.voltages.row(result.voltages.find(order=order, bus=bus))
    return row[size] * np.exp(1j * np.radians(row[angle]))


def drawn(result, order, bus):
    return phasor(result, order, bus, "source_pu", "source_deg")


def impedance(net, bus, order, **options):
    row = pfkit.impedance_scan(net, bus, order, **options).impedances.row(0)
    return complex(row["r_pu"], row["x_pu"])


def in_parallel(*impedances):
    return 1 / sum(1 / z for z in impedances)


def codes(diagnostics):
    return {diagnostic.code for diagnostic in diagnostics}
