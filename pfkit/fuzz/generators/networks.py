"""Small random networks that solve: lightly loaded, connected, and with numbers that fit a card."""

from __future__ import annotations

from itertools import combinations
from random import Random
from typing import Any, TypeAlias

from pfkit.fuzz.generators.records import SMALL_NUMBERS
from pfkit.network.model import Network, add_rows
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.injections import LOAD_PARTS

Equipment: TypeAlias = list[tuple[str, dict[str, Any]]]  # Each piece is a table's name and a row of it.
# In place of a table's name: the row holds the system base, the source format, or more controls to switch on.
CASE = "case"

_BASE_KV = (230.0, 115.0, 13.8)
_NAMES = (
    "NORTH",
    "Mill 2",
    "O'HARE",
    "A,B",
    "X/Y",
    "LAKE",
    "\u00c9cluse",
    "\u0141\u00f3d\u017a",
    "\u5317\u4eac",
)


def network_of(equipment: Equipment) -> Network:
    case = dict(equipment).get(CASE, {})
    net = Network(base_mva=case.get("base_mva", 100.0), frequency_hz=60.0, title="Generated case")
    net.format = case.get("format", net.format)
    net.settings.controls |= frozenset(case.get("controls", ()))
    for table in dict.fromkeys(name for name, _ in equipment if name != CASE):
        rows = [row for name, row in equipment if name == table]
        columns = {
            column: [row.get(column, SCHEMA[table][column].default) for row in rows]
            for column in dict.fromkeys(column for row in rows for column in row)
        }
        add_rows(getattr(net, table), len(rows), **columns)
    return net


def draw_network(rng: Random) -> Equipment:
    """A tree of branches from the swing bus, with a few more that close loops."""
    size = rng.randint(2, SMALL_NUMBERS)
    generator = _NetworkGenerator(rng, [rng.choice(_BASE_KV[: rng.randint(1, 3)]) for _ in range(size)])
    for bus in range(1, size + 1):
        generator.bus(bus, share=0.4)
        if bus > 1:
            generator.branch(rng.randrange(1, bus), bus, "1", in_service=True)
    for ends in combinations(range(1, size + 1), 2):
        if rng.random() < 0.2:
            generator.branch(*ends, "2", in_service=rng.random() < 0.8)
    if size > 2 and rng.random() < 0.2:
        generator.three_windings(rng.sample(range(1, size + 1), 3))
    return generator.equipment


def draw_transformer_network(rng: Random) -> Equipment:
    """A network in which no conversion of units is a multiplication by 1.

    It has three voltage levels, a system base other than 100 MVA, and transformers with magnetising
    admittances, rated voltages and MVA bases of their own. One holds a voltage, and one shifts the phase. A
    line has shunts at its ends, and a load has all three parts. That load and a shunt are at a bus with no
    generator, so a wrong Mvar moves the voltage. A load, a line and a transformer are out of service, and the
    swing bus may be at any angle.
    """
    generator = _NetworkGenerator(rng, [230.0, 230.0, 115.0, 115.0, 13.8])
    for bus in range(1, SMALL_NUMBERS + 1):
        generator.bus(bus, share=0.0 if bus == 2 else 0.5)
    for ends in ((1, 2), (2, 3), (3, 4), (4, 5), (1, 4)):
        generator.branch(*ends, "1", in_service=True)
    generator.three_windings(rng.sample((1, 3, 5), 3))
    regulator, shifter, *others = generator.rows("transformers")
    for row in (regulator, shifter, *others):
        generator.rate(row)
    generator.regulate(regulator)
    shifter["w1_angle_deg"] = generator.between(1, 3, 1)
    line = generator.rows("lines")[0]
    line |= {f"{end}_{part}_pu": generator.between(0.001, 0.02, 3) for end in ("from", "to") for part in "gb"}
    line["from_loss_share"] = 1.0
    generator.load(2, "3", in_service=True, part_share=1.0)
    generator.add("shunts", bus=2, g_mw=generator.between(1, 2, 1), b_mvar=generator.between(5, 9, 1))
    generator.load(4, "3", in_service=False)
    generator.branch(3, 4, "2", in_service=False)
    generator.branch(2, 4, "2", in_service=False)
    angle_deg = generator.between(-90, 170, 1)
    for row in generator.rows("buses"):
        row["va_deg"] = angle_deg
    generator.add(CASE, base_mva=rng.choice((50.0, 80.0, 200.0)))
    return generator.equipment


def draw_base_case(rng: Random) -> Equipment:
    """A case for companion files. Every pair of buses is joined, so random records find equipment."""
    generator = _NetworkGenerator(rng, [rng.choice(_BASE_KV[:2]) for _ in range(SMALL_NUMBERS)])
    buses = range(1, SMALL_NUMBERS + 1)
    for bus in buses:
        generator.bus(bus, share=1.0)
        generator.add("induction_machines", bus=bus, p_set_mw=1.0, base_mva=2.0, in_service=False)
    for ends in combinations(buses, 2):
        generator.branch(*ends, "1", in_service=True)
    for _ in range(3):
        generator.three_windings(rng.sample(buses, 3))
    return generator.equipment


class _NetworkGenerator:
    """Collects random equipment for buses that are numbered from 1. Bus 1 is the swing bus."""

    def __init__(self, rng: Random, base_kv: list[float]) -> None:
        self.rng, self.base_kv = rng, dict(enumerate(base_kv, 1))
        self.equipment: Equipment = []
        self.joined: set[frozenset[int]] = set()

    def add(self, table: str, **row: Any) -> None:
        self.equipment.append((table, row))

    def rows(self, table: str) -> list[dict[str, Any]]:
        return [row for name, row in self.equipment if name == table]

    def between(self, low: float, high: float, decimals: int) -> float:
        return round(self.rng.uniform(low, high), decimals)

    def bus(self, bus: int, share: float) -> None:
        """Add a bus and its equipment. The chance of each kind of equipment rises with ``share``."""
        rng = self.rng
        kind = "swing" if bus == 1 else "generator" if rng.random() < share else "load"
        name = f"{rng.choice(_NAMES)}{bus}"
        self.add("buses", number=bus, name=name, base_kv=self.base_kv[bus], kind=kind, zone=rng.randint(1, 2))
        if kind != "load":
            limits = {"q_max_mvar": 900.0, "q_min_mvar": -900.0, "p_max_mw": 500.0, "p_min_mw": 0.0}
            output = {"p_mw": self.between(1, 30, 1), "v_set_pu": self.between(0.99, 1.03, 3)}
            self.add("generators", bus=bus, base_mva=100.0, **output, **limits)
        if rng.random() < 2 * share:
            self.load(bus, "1", in_service=True)
        if rng.random() < share / 2:
            self.load(bus, "2", in_service=rng.random() < 0.5)
        if rng.random() < share:
            self.add("shunts", bus=bus, g_mw=self.between(0, 2, 1), b_mvar=self.between(-5, 9, 1))
        if rng.random() < share**2:
            step = self.between(1, 3, 1)
            blocks = {"block1_steps": 2, "block1_step_mvar": step, "band_min_pu": 0.9, "band_max_pu": 1.1}
            self.add("switched_shunts", bus=bus, b_mvar=step, mode="discrete", **blocks)

    def load(self, bus: int, id: str, in_service: bool, part_share: float = 0.15) -> None:
        parts = ["", *(part for part in LOAD_PARTS[1:] if self.rng.random() < part_share)]
        demand = {f"{part}{power}": self.between(0.1, 6, 1) for part in parts for power in ("p_mw", "q_mvar")}
        self.add("loads", bus=bus, id=id, in_service=in_service, **demand)

    def branch(self, one: int, other: int, circuit: str, in_service: bool) -> None:
        """Add a line if the two buses have the same base voltage, and otherwise a transformer."""
        rng = self.rng
        from_bus, to_bus = rng.sample((one, other), 2)
        row = {
            "from_bus": from_bus,
            "to_bus": to_bus,
            "circuit": circuit,
            "in_service": in_service,
            "r_pu": self.between(0, 0.02, 4),
            "x_pu": self.between(0.04, 0.1, 4),
        }
        if self.base_kv[one] == self.base_kv[other]:
            end_shunt = self.between(-0.05, 0.05, 3) * (rng.random() < 0.2)
            charging = self.between(0, 0.05, 3)
            self.add(
                "lines", **row, charging_pu=charging, from_b_pu=end_shunt, rate1_mva=rng.choice((0.0, 250.0))
            )
        else:
            second = self.between(0.98, 1.02, 2) if rng.random() < 0.3 else 1.0
            ratios = {"w1_ratio_pu": self.between(0.97, 1.03, 2), "w2_ratio_pu": second}
            self.add(
                "transformers", **row, **ratios, w1_angle_deg=self.between(-3, 3, 1) * (rng.random() < 0.2)
            )

    def rate(self, transformer: dict[str, Any]) -> None:
        """Give a transformer losses, a magnetising admittance, and ratings that differ from the bases."""
        pairs = (
            {"12": "r_pu", "23": "r23_pu", "31": "r31_pu"}
            if "tertiary_bus" in transformer
            else {"12": "r_pu"}
        )
        for pair, resistance in pairs.items():
            transformer[f"base{pair}_mva"] = self.between(110, 190, 0)
            transformer[resistance] = self.between(0.01, 0.015, 4)
        for winding, end in zip(WINDINGS, WINDING_BUSES, strict=True):
            if end in transformer:
                rated_kv = self.base_kv[transformer[end]] * self.between(1.02, 1.06, 2)
                transformer[f"{winding}_nominal_kv"] = round(rated_kv, 1)
        transformer["from_g_pu"] = self.between(0.002, 0.004, 4)
        transformer["from_b_pu"] = self.between(-0.02, -0.01, 4)

    def regulate(self, transformer: dict[str, Any]) -> None:
        """Give a transformer a tap that holds the voltage of its to bus within a wide band."""
        transformer |= {"w1_control": "voltage", "w1_regulated_bus": transformer["to_bus"]}
        transformer |= {"w1_ratio_max_pu": 1.08, "w1_ratio_min_pu": 0.92, "w1_ratio_step_pu": 0.01}
        transformer |= {"w1_v_max_pu": 1.15, "w1_v_min_pu": 0.85}

    def three_windings(self, buses: list[int]) -> None:
        if frozenset(buses) not in self.joined:
            self.joined.add(frozenset(buses))
            ends = dict(zip(("from_bus", "to_bus", "tertiary_bus"), buses, strict=True))
            reactances = {name: self.between(0.12, 0.18, 3) for name in ("x_pu", "x23_pu", "x31_pu")}
            self.add("transformers", **ends, **reactances, w3_ratio_pu=self.between(0.98, 1.02, 2))
