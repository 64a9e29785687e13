"""Networks for the GIC tests."""

from pathlib import Path

import pfkit

CORPUS = Path(__file__).parents[3] / "corpus" / "gic"

# One degree of longitude along the equator of WGS 84, whose radius is 6378.137 km.
DEGREE_KM = 111.3195


def read(case, gic=None):
    return pfkit.read(CORPUS / f"{case}.raw", CORPUS / f"{gic or case}.gic")


def changed(case, old, new, gic=None):
    """The network with one passage of its GIC file replaced."""
    text = (CORPUS / f"{gic or case}.gic").read_text()
    assert text.count(old) == 1
    return pfkit.read(CORPUS / f"{case}.raw", text.replace(old, new).encode())


def loop(group="YNd1", low_kv=20.0, **transformer):
    """100 V drive a line of 2 ohm from bus 1 to bus 2, and the transformer under test joins 2 to 3.

    The way back from the earth to bus 1 has 1 ohm a phase, and the grid at bus 2 has 0.5 ohm.
    """
    net = pfkit.Network()
    for number, kv, substation in ((1, 400.0, 1), (2, 400.0, 2), (3, low_kv, 2)):
        net.buses.append(number=number, base_kv=kv, substation=substation)
    net.buses.set(0, kind="swing")
    net.substations.append(number=1, grounding_ohm=0.1)
    net.substations.append(number=2, grounding_ohm=0.5)
    net.shunts.append(bus=1, gic_r_ohm=0.7)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.02, gic_r_ohm=2.0, gic_induced_v=100.0)
    windings = {"w1_gic_r_ohm": 0.3, "w2_gic_r_ohm": 0.2, "gic_mvar_per_a": 0.8}
    net.transformers.append(from_bus=2, to_bus=3, x_pu=0.02, vector_group=group, **windings | transformer)
    return net


def codes(result):
    return [diagnostic.code for diagnostic in result.diagnostics]


def messages(result):
    return "\n".join(diagnostic.message for diagnostic in result.diagnostics)
