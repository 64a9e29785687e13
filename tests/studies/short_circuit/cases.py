from pathlib import Path

import numpy as np

import pfkit

CORPUS = Path(__file__).parents[3] / "corpus"


def read(*names):
    return pfkit.read(*(CORPUS / name for name in names))


def plant(*more):
    return read("seq/plant.raw", "seq/plant.seq", *more)


def radial(*reactances, kv=100.0):
    """A grounded machine of 0.1 pu at bus 1, and a chain of lines with three times the zero sequence."""
    net = pfkit.Network()
    for number in range(1, len(reactances) + 2):
        net.buses.append(number=number, base_kv=kv, kind="swing" if number == 1 else "load")
    net.generators.append(bus=1, x1_pu=0.1, x2_pu=0.1, x0_pu=0.1, connection="grounded_wye")
    for k, x in enumerate(reactances, 1):
        net.lines.append(from_bus=k, to_bus=k + 1, x_pu=x, x0_pu=3 * x)
    return net


def phasors(table, name):
    return table[f"{name}_pu"] * np.exp(1j * np.radians(table[f"{name}_deg"]))


def thevenin(study, sequence):
    values = study.buses[f"r{sequence}_pu"].astype(complex)
    values.imag = study.buses[f"x{sequence}_pu"]
    return values


def missing(study):
    return {(d.record, d.field) for d in study.diagnostics if d.code == "missing-data"}
