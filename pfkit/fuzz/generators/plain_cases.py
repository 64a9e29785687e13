"""Small cases that a format holds without equivalents, so that few warnings excuse a column.

Some columns are held only with one value, or only beside certain others. A metered end needs a tie between
areas, for example, and a transfer must equal the areas' exports. Random values seldom fit so well.
"""

from typing import Any

from pfkit.fuzz.generators.networks import CASE, Equipment
from pfkit.network.schema import SCHEMA


def plain_cases() -> list[Equipment]:
    return [
        *(plain_case(phase_shifter) for phase_shifter in (False, True)),
        *(_with_second_area(loss_share) for loss_share in (1.0, 0.5)),
        *(_with_valve_buses(kind) for kind in ("two_terminal", "multi_terminal")),
        _with_converter_tap(),
        _with_ground_return(),
        _with_study_data(),
        _with_long_names(),
    ]


def plain_case(phase_shifter: bool) -> Equipment:
    """Four buses with two plants, a load, a shunt, two lines and a controlled transformer."""
    case: Equipment = []
    for number, kind in enumerate(("swing", "generator", "load", "load"), 1):
        base_kv = 115.0 if number == 4 else 230.0
        case.append(("buses", {"number": number, "name": f"BUS{number}", "base_kv": base_kv, "kind": kind}))
    limits = {"q_max_mvar": 90.0, "q_min_mvar": -80.0}
    case += [("generators", {"bus": bus, "p_mw": 40.0, "v_set_pu": 1.02, **limits}) for bus in (1, 2)]
    case += [("loads", {"bus": 3, "p_mw": 25.0, "q_mvar": 6.0}), ("shunts", {"bus": 4, "b_mvar": 12.0})]
    impedance = {"r_pu": 0.01, "x_pu": 0.1}
    case += [("lines", {"from_bus": k, "to_bus": k + 1, "charging_pu": 0.02, **impedance}) for k in (1, 2)]
    tap = {"w1_control": "voltage", "w1_regulated_bus": 4, "w1_ratio_pu": 1.01, "w1_ratio_step_pu": 0.01}
    if phase_shifter:
        tap = {"w1_control": "mw", "w1_flow_max_mva": 20.0, "w1_flow_min_mva": 10.0, "w1_angle_deg": 2.0}
        tap |= {"w1_angle_max_deg": 30.0, "w1_angle_min_deg": -30.0, "w1_angle_step_deg": 2.0}
    return [*case, ("transformers", {"from_bus": 3, "to_bus": 4, **impedance, **tap})]


def dc_system(name: str, kind: str, rectifier: dict[str, Any], inverter: dict[str, Any]) -> Equipment:
    """A DC line from bus 1 to bus 2. The dictionaries change the columns of its two converters."""
    part = {"system": name}
    bridge = part | {"ac_base_kv": 230.0, "commutating_x_ohm": 5.0, "p_mw": 2.0, "q_mvar": 1.0}
    holds_voltage = {"role": "inverter", "control": "voltage", "v_set_kv": 250.0, "p_mw": -2.0}
    return [
        ("dc_systems", {"name": name, "kind": kind}),
        *(("dc_buses", part | {"number": number}) for number in (1, 2)),
        ("dc_lines", part | {"from_dc_bus": 1, "to_dc_bus": 2, "r_ohm": 5.0}),
        ("converters", bridge | {"bus": 1, "dc_bus": 1, "p_set_mw": 2.0} | rectifier),
        ("converters", bridge | holds_voltage | {"bus": 2, "dc_bus": 2} | inverter),
    ]


def _bus(number: int, **columns: Any) -> tuple[str, dict[str, Any]]:
    return "buses", {"number": number, "name": f"BUS{number}", "base_kv": 230.0, **columns}


def _branch(table: str, from_bus: int, to_bus: int, **columns: Any) -> tuple[str, dict[str, Any]]:
    ratio = {"w1_ratio_pu": 1.02} if table == "transformers" else {}
    return table, {"from_bus": from_bus, "to_bus": to_bus, "x_pu": 0.1, **ratio, **columns}


def _changed(case: Equipment, /, **by_table: dict[str, Any]) -> Equipment:
    """The case with these values in every row of some tables."""
    return [(table, row | by_table.get(table, {})) for table, row in case]


def on_known_bases(case: Equipment) -> Equipment:
    """The case with the bases that a companion's respellings assume, as its file does not state them."""
    machine = {"base_mva": 250.0}
    windings = {"w1_nominal_kv": 240.0, "w2_nominal_kv": 220.0, "w3_nominal_kv": 225.0}
    windings |= {"base12_mva": 150.0, "base23_mva": 160.0, "base31_mva": 170.0}
    bases = {CASE: {"base_mva": 100.0}, "buses": {"base_kv": 230.0}, "transformers": windings}
    return _changed(case, **bases, generators=machine, induction_machines=machine)


def _with_second_area(loss_share: float) -> Equipment:
    """Ties with this share of their losses, a transfer, sections, and two plants that regulate one bus."""
    plant = {"p_mw": 5.0, "v_set_pu": 1.01, "q_max_mvar": 90.0, "q_min_mvar": -80.0, "regulated_bus": 7}
    return [
        *plain_case(phase_shifter=False),
        *(_bus(number, area=2, kind="generator") for number in (5, 6)),
        _bus(7, area=2),
        ("areas", {"number": 1, "name": "AREA1", "slack_bus": 1, "export_mw": 15.0}),
        ("areas", {"number": 2, "name": "AREA2", "slack_bus": 5, "export_mw": -15.0}),
        ("transfers", {"from_area": 1, "to_area": 2, "p_mw": 15.0}),
        ("generators", plant | {"bus": 5, "q_share_percent": 60.0}),
        ("generators", plant | {"bus": 6, "q_share_percent": 40.0}),
        *(_branch("lines", bus, 7, length=12.0) for bus in (5, 6)),
        _branch("lines", 1, 5, from_loss_share=loss_share),
        _branch("transformers", 2, 6, from_loss_share=loss_share),
        _branch("lines", 1, 3, section=1),
        _branch("transformers", 1, 3, section=2),
    ]


def _with_valve_buses(kind: str) -> Equipment:
    """A DC system whose converter transformers are branches of the AC network."""
    valves = {"ac_base_kv": 0.0, "commutating_x_ohm": 0.0, "angle_set_deg": 18.0}
    rectifier, inverter = valves | {"bus": 5, "commutating_bus": 2}, valves | {"bus": 6, "commutating_bus": 3}
    system = dc_system("DC 1", kind, rectifier, inverter)
    return [
        *plain_case(phase_shifter=False),
        *(_bus(number, owner=1) for number in (5, 6)),
        *(_branch("transformers", *ends) for ends in ((2, 5), (3, 6))),
        ("owners", {"number": 1, "name": "O1"}),
        *_changed(system, dc_systems={"metered_end": "rectifier"}, dc_buses={"owner": 1}),
    ]


def _with_converter_tap() -> Equipment:
    """A rectifier that moves a tap and is in an interface. Also a switch and sections."""
    rectifier = {"bus": 5, "tap_from_bus": 2, "tap_to_bus": 5, "tap_circuit": "7"}
    member = {"interface": 1, "name": "DC", "from_bus": 5, "to_bus": 3, "metered_end": "to", "weight": 0.5}
    link = {"name": "VSC", "from_bus": 1, "to_bus": 3}
    return [
        *plain_case(phase_shifter=False),
        *(_bus(number) for number in (5, 6, 7)),
        _branch("transformers", 2, 5, circuit="7"),
        *dc_system("DC", "two_terminal", rectifier, {"bus": 3}),
        ("vsc_lines", link | {"from_p_set_mw": -2.0, "to_dc_control": "voltage", "to_dc_set_kv": 150.0}),
        ("interfaces", {"number": 1, "name": "CUT"}),
        ("interface_devices", member),
        ("interface_devices", member | link | {"equipment": "vsc"}),
        _branch("switches", 3, 6, from_loss_share=1.0),
        *(_branch("lines", *ends) for ends in ((1, 7), (7, 3))),
        ("line_groups", {"from_bus": 1, "to_bus": 3, "circuit": "&2", "via1_bus": 7, "from_loss_share": 1.0}),
    ]


def _with_ground_return() -> Equipment:
    """A multi-terminal DC system whose inverter is grounded through a DC bus."""
    system = dc_system("DC", "multi_terminal", {}, {"return_dc_bus": 3})
    return [
        *plain_case(phase_shifter=False),
        *_changed(system, dc_lines={"circuit": "7"}),
        ("dc_buses", {"system": "DC", "number": 3, "ground_ohm": 1.0}),
    ]


def _with_study_data() -> Equipment:
    """A motor, a harmonic source, a grounded winding, a table and a locked tap on later windings."""
    source = {"id": "NL", "harmonic_model": "none", "current_spectrum": "AMPS", "device_shift_deg": 30.0}
    motor = {"category": "motor", "harmonic_model": "resistive", "motor_fraction": 0.2}
    grounded = {"w1_connection": "delta", "w2_connection": "grounded_wye", "w2_grounding_x_pu": 0.01}
    three: dict[str, Any] = {"tertiary_bus": 7, "x23_pu": 0.12, "x31_pu": 0.14, "w2_correction_table": 1}
    three |= {"w3_control": "voltage", "w3_regulated_bus": 7, "w3_control_enabled": False}
    return [
        *_changed(plain_case(phase_shifter=False), loads=motor),
        *(_bus(number) for number in (5, 6, 7)),
        ("loads", {"bus": 5, "p_mw": 3.0, "q_mvar": 1.0, **source}),
        ("studies", {"kind": "harmonics", "highest_order": 25}),
        *(("spectra", {"name": "AMPS", "order": h, "magnitude": 100 / h}) for h in (1.0, 5.0)),
        _branch("transformers", 2, 5, x0_pu=0.09, w1_ratio_pu=1.0, **grounded),
        _branch("transformers", 3, 6, **three),
        *(("impedance_corrections", {"number": 1, "tap": t, "factor_real": 2 - t}) for t in (0.9, 1.1)),
    ]


def _with_long_names() -> Equipment:
    """Names that are too long for any field, and differ only at their ends. All buses have one voltage."""
    stem = "THE STATION BESIDE THE OLD MILL ON THE NORTH BANK"
    case = _changed(_with_second_area(1.0), buses={"base_kv": 230.0})
    case += [(table, {"number": number}) for table in ("zones", "owners") for number in (1, 2)]
    return [
        (table, row | {"name": f"{stem} {k}"} if "name" in SCHEMA[table] else row)
        for k, (table, row) in enumerate(case)
    ]
