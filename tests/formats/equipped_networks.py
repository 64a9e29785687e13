"""Seeded random networks with substations, devices and study data, and a comparison of their studies."""

import itertools

import numpy as np

import pfkit

KINDS = {
    "loads": "load",
    "generators": "generator",
    "shunts": "shunt",
    "switched_shunts": "switched_shunt",
    "induction_machines": "induction_machine",
}


class _Builder:
    """Buses 1 to 4 are at 230 kV and form a ring, 5 and 6 are at 115 kV, and 7 is at 13.8 kV."""

    def __init__(self, seed):
        self.random, self.net = np.random.default_rng(seed), pfkit.Network(frequency_hz=60)
        self.serial = itertools.count(1)

    def some(self, low, high, digits=3):
        return round(float(self.random.uniform(low, high)), digits)

    def chance(self, share=0.5):
        return bool(self.random.random() < share)

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def label(self):
        """A new id. Some are too long for any format, and alike in their first characters."""
        number = next(self.serial)
        return f"UNIT{number}" if self.chance(0.3) else np.base_repr(number + 9, 36)

    def buses(self):
        for number, base_kv in enumerate((230, 230, 230, 230, 115, 115, 13.8), 1):
            kind = {1: "swing", 3: "generator"}.get(number, "load")
            place = {"latitude_deg": self.some(40, 42), "longitude_deg": self.some(-90, -88)}
            if number <= 4 or number == 6:
                self.net.substations.append(number=number, grounding_ohm=self.some(0.1, 0.5), **place)
            substation = {5: 2, 7: 2}.get(number, number)
            self.net.buses.append(
                number=number, name=f"B{number}", base_kv=base_kv, kind=kind, substation=substation
            )

    def line(self, first, second, **columns):
        r_pu, x_pu = self.some(0.005, 0.02), self.some(0.04, 0.1)
        own = {"circuit": self.label(), "r_pu": r_pu, "x_pu": x_pu, "r0_pu": 3 * r_pu, "x0_pu": 3 * x_pu}
        own |= {"charging_pu": self.some(0, 0.05), "gic_r_ohm": self.some(1, 4)}
        if self.chance(0.3):
            own |= {"to_b_pu": -0.05, "to_b0_pu": -0.04, "gic_to_shunt_ohm": 3.0}
        self.net.lines.append(from_bus=first, to_bus=second, **own | columns)
        return (own | columns)["circuit"]

    def lines(self):
        circuits = [self.line(*ends) for ends in ((1, 2), (2, 1), (2, 3), (3, 4), (4, 1), (5, 6))]
        if self.chance():
            first = {"first_from_bus": 1, "first_to_bus": 2, "first_circuit": circuits[0]}
            second = {"second_from_bus": 1, "second_to_bus": 2, "second_circuit": circuits[1]}
            self.net.mutuals.append(**first, **second, x_pu=0.05)
        if self.chance(0.3):
            self.line(2, 4, section=2, circuit=self.line(2, 4, section=1))
        if self.chance(0.3):
            self.net.buses.append(number=8, name="B8", base_kv=230, kind="isolated", substation=4)
            self.line(4, 8)
        if self.chance(0.15):
            self.net.buses.append(number=[9, 10], name=["B9", "B10"], base_kv=230, substation=[3, 4])
            self.net.loads.append(bus=10, p_mw=5)
            self.line(9, 10)

    def transformers(self):
        def add(first, second, group, **columns):
            own = {"r_pu": 0.002, "x_pu": self.some(0.1, 0.12), "w1_ratio_pu": self.some(0.98, 1.02)}
            own |= {"r0_pu": 0.002, "x0_pu": 0.09, "w1_gic_r_ohm": 0.3, "w2_gic_r_ohm": 0.1}
            own |= {"w1_connection": "grounded_wye", "w2_connection": "grounded_wye", "vector_group": group}
            self.net.transformers.append(from_bus=first, to_bus=second, circuit=self.label(), **own | columns)

        options = [{}, {"to_b_pu": -0.02}, {"w2_ratio_pu": 1.02}, {"charging_pu": 0.02}]
        options.append({"w2_control": "voltage", "w2_regulated_bus": 5, "w2_grounding_x_pu": 0.02})
        add(2, 5, "YNyn0", **self.pick(*options))
        if self.chance():
            third = {"tertiary_bus": 7, "x23_pu": 0.15, "x31_pu": 0.2, "w3_connection": "delta"}
            third |= {"w2_w3_r0_pu": 0, "w2_w3_x0_pu": 0.14, "w1_w3_r0_pu": 0, "w1_w3_x0_pu": 0.18}
            third["from_b_pu"] = -0.01 * self.chance()
            add(2, 5, "YNyn0d1", **third, w3_gic_r_ohm=0.01, w2_in_service=self.chance(0.8))
        else:
            add(5, 7, "YNd1", w2_connection="delta")

    def injections(self):
        net = self.net
        machine = {"x1_pu": 0.2, "r1_pu": 0, "x2_pu": 0.22, "r2_pu": 0, "x0_pu": 0.1, "r0_pu": 0}
        machine |= {"connection": "grounded_wye", "base_mva": 200, "q_max_mvar": 300, "q_min_mvar": -300}
        for bus in (1, 3, 3):
            net.generators.append(
                bus=bus, id=self.label(), p_mw=self.some(10, 40, 0), v_set_pu=1.02, **machine
            )
        if self.chance(0.2):
            net.generators["regulated_bus"][1:] = 2
        if self.chance(0.3):
            net.generators.append(bus=3, id=self.label(), in_service=False, v_set_pu=1.08, **machine)
        for bus in (2, 4, 5, 6, 7):
            parts = {"current_p_mw": 2 * self.chance(0.3), "admittance_q_mvar": 2 * self.chance(0.3)}
            net.loads.append(bus=bus, id=self.label(), p_mw=self.some(5, 20, 0), q_mvar=3, **parts)
        for bus in self.random.choice([2, 4, 6], 3).tolist():
            grounded = {"g0_mw": 0, "b0_mvar": -6, "gic_r_ohm": self.some(1, 3), "gic_grounding_ohm": 0.2}
            net.shunts.append(bus=bus, id=self.label(), b_mvar=-8, **(grounded if self.chance(0.7) else {}))
        for bus in self.random.choice([2, 4], 3).tolist():
            blocks = {"block1_in_service": self.chance(0.7), "block1_steps": 2, "block1_step_mvar": 5}
            blocks |= {"block2_steps": self.pick(4, 12), "block2_step_mvar": 2, "block3_steps": 2}
            blocks |= {"block3_step_mvar": -4, "block3_step0_mvar": -3, "block1_step0_mvar": 4}
            blocks |= {"block2_step0_mvar": 1, "b_mvar": self.pick(-8, -4, 10), "gic_r_ohm": self.some(2, 4)}
            net.switched_shunts.append(bus=bus, id=self.label(), in_service=self.chance(0.8), **blocks)

    def devices(self):
        net = self.net
        if self.chance(0.3):
            remote = {"regulated_bus": 2} if self.chance(0.3) else {}
            net.facts.append(name="A STATCOM AT FOUR", from_bus=4, v_set_pu=1.01, shunt_max_mva=200, **remote)
            net.gic_grounds.append(equipment="facts", name="A STATCOM AT FOUR", bus=4, gic_r_ohm=2)
        if self.chance(0.3):
            ends = {"from_bus": 2, "from_dc_control": "power", "from_p_set_mw": -10, "to_bus": 6}
            ends |= {"to_dc_control": "voltage", "to_dc_set_kv": 150, "from_ac_control": "power_factor"}
            net.vsc_lines.append(name="A LINK FROM TWO TO SIX", r_ohm=1, to_v_set_pu=1.0, **ends)
        if self.chance(0.3):
            self.dc_line()
        if self.chance(0.2):
            series = {"series_mode": "impedance", "series_x_pu": 0.2, "shunt_max_mva": 0}
            net.facts.append(name="SERIES", from_bus=2, to_bus=4, **series)
        if self.chance(0.3):
            net.induction_machines.append(bus=4, id=self.label(), p_set_mw=3, base_mva=5)

    def dc_line(self):
        net, name = self.net, "A POLE FROM FOUR TO THREE"
        net.dc_systems.append(name=name)
        net.dc_buses.append(system=name, number=[1, 2])
        net.dc_lines.append(system=name, from_dc_bus=1, to_dc_bus=2, r_ohm=2)
        alike = {"system": name, "bridges": 1, "commutating_x_ohm": 5, "ac_base_kv": 230, "ratio_pu": 0.4}
        alike |= {"angle_min_deg": 10, "angle_max_deg": 40}
        net.converters.append(bus=4, dc_bus=1, role="rectifier", control="power", p_set_mw=15, **alike)
        net.converters.append(bus=3, dc_bus=2, role="inverter", control="voltage", v_set_kv=110, **alike)
        net.gic_grounds.append(equipment="two_terminal_dc", name=name, bus=4, gic_r_ohm=1.5)

    def substation(self, bus):
        """Nodes 1 and 2 are busbars, with a coupler that may be open. Node 3 is behind an open breaker."""
        net = self.net
        net.nodes.append(substation=bus, node=[1, 2, 3], bus=bus)
        closed = [self.chance(), False]
        net.node_switches.append(substation=bus, from_node=1, to_node=[2, 3], in_service=closed, x_pu=0)

        def connect(equipment, label, node, second=-1, third=-1):
            far = {"second_bus": second, "third_bus": third}
            net.terminals.append(substation=bus, node=node, bus=bus, equipment=equipment, id=label, **far)

        for name, equipment in KINDS.items():
            for row in net.tables[name][net.tables[name]["bus"] == bus].rows():
                connect(equipment, row["id"], self.pick(1, 1, 2, 3))
        busbars = itertools.cycle((1, 2))
        for row in (*net.lines.rows(), *net.transformers.rows()):
            ends = [row["from_bus"], row["to_bus"], row.get("tertiary_bus", -1)]
            if bus in ends and row["section"] < 2:
                ends.remove(bus)
                connect("branch" if ends[1] < 0 else "three_winding", row["circuit"], next(busbars), *ends)
        for equipment, table in (("facts", net.facts), ("vsc", net.vsc_lines)):
            for name in table["name"][table["from_bus"] == bus].tolist():
                connect(equipment, name, self.pick(1, 2))
        for name in net.converters["system"][net.converters["bus"] == bus].tolist():
            connect("two_terminal_dc", name, self.pick(1, 2))


def equipped_network(seed):
    """A solved network."""
    builder = _Builder(seed)
    for add in (builder.buses, builder.lines, builder.transformers, builder.injections, builder.devices):
        add()
    for bus in (2, 4):
        if builder.chance(0.7):
            builder.substation(bus)
    return pfkit.solve(builder.net, controls="locked").network


def by_name(net, values):
    """The values of buses 1 to 7. Names are used, as a format may renumber buses or leave some out."""
    of_name = dict(zip(np.strings.strip(net.buses["name"]).tolist(), np.nan_to_num(values), strict=True))
    return np.array([of_name.get(f"B{number}", 0) for number in range(1, 8)])


def voltages(net):
    buses = pfkit.solve(net, controls="locked").buses
    return by_name(net, buses["vm_pu"] * np.exp(1j * np.radians(buses["va_deg"])))


def fault_currents(net):
    return by_name(net, pfkit.short_circuit(net, kind="slg", prefault="flat").buses["current_pu"])


def induced_voltages(net):
    return by_name(net, pfkit.gic(net, direction_deg=60).buses["dc_v"])
