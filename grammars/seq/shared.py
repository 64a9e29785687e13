"""Fields and framing that several sequence records share."""

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.declare import integer, real, text

psse = folder_named("raw").module("companions")
section = psse.section

BUS = integer("ibus", "Bus", label="I", **psse.BUS_NUMBER)


def identifier(name, **options):
    return text(name, "Identifier among those at the bus", "1", width=2, label="ID", **options)


def circuit(name="ckt"):
    return text(name, "Circuit", "1", width=2)


def impedance(resistance, reactance, of, default=0.0, unit="pu", **options):
    return [
        real(resistance, f"Resistance {of}", default, unit=unit, **options),
        real(reactance, f"Reactance {of}", default, unit=unit, **options),
    ]
