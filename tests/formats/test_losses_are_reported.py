"""Every value of the model survives a write and a read, or a warning names its column."""

import re
from collections import Counter
from functools import cache
from io import BytesIO

import numpy as np
import pytest

import pfkit
from pfkit.core.table import filled_columns
from pfkit.formats.common.field_values import not_default
from pfkit.formats.common.queries import at_buses, regulates_remote_bus
from pfkit.fuzz.generators.unusual_values import unusual_networks
from pfkit.network.identity import key_columns
from pfkit.network.model import renumber_buses
from pfkit.network.schema import SCHEMA

SEED, NETWORKS = 0, 24
TARGETS = [
    *(("raw", revision) for revision in range(30, 37)),
    *(("rawx", revision) for revision in (35, 36)),
    ("rawx-csv", None),
    *(("epc", revision) for revision in ("standard", "owners12")),
    *(("cdf", revision) for revision in ("tape", "cards", "comma")),
    ("matpower", None),
    ("pcflo", None),
    *(("ipf", revision) for revision in ("ipf", "psd-bpa")),
]

# The columns that need no warning, with the reasons. The patterns are of "table.column".
EXEMPT = {
    "a result, which solving finds again": (
        r"transformers\.star_v.*|nodes\.v[ma]_.*|dc_buses\.v_kv|converters\.angle_deg"
        r"|(converters|vsc_lines|facts|induction_machines)\.(from_|to_)?(p_mw|q_mvar)"
    ),
    "a sine series is written as the same cosine series": r"spectra\.(series|angle_deg)",
}

# An equivalent changes several columns together, and its warning names one of them, or None for whole rows.
# Each warning has the pattern of the other columns. Those of another table have it before a colon.
CHANGED_WITH = {
    ("buses", "kind"): "generators:q_(control|m.*)",
    ("loads", None): "p_mw|q_mvar",
    ("loads", "current_p_mw"): "(current_)?(p_mw|q_mvar)",
    ("loads", "admittance_p_mw"): "admittance_q_mvar",
    ("loads", "distributed_p_mw"): "distributed_.*|p_mw|q_mvar",
    ("loads", "harmonic_model"): "motor_fraction",
    ("shunts", None): ".*",
    ("generators", "id"): "costs:id",
    ("generators", "q_control"): "q_[lms].*|band_.*|droop|wind_mode|v_set_pu|regulated_bus",
    ("generators", "q_limits"): "q_m.*",
    ("generators", "wind_mode"): "q_m.*|power_factor|q_control",
    ("generators", "regulated_bus"): "v_set_pu",
    ("generators", "base_mva"): "([rx][012]|grounding_[rx])_pu",
    **{("switched_shunts", field): "block.*|vernier_.*" for field in (None, "block1_steps")},
    **{("switched_shunts", f"block{k}_in_service"): f"block{k}_.*" for k in range(1, 11)},
    ("switched_shunts", "mode"): "band_.*",
    ("switched_shunts", "band_max_pu"): "band_min_pu",
    **{(t, f"{end}_b_pu"): f"{end}_[gb]0?_pu" for t in ("lines", "transformers") for end in ("from", "to")},
    ("transformers", "charging_pu"): "(from|to)_b_pu",
    ("transformers", "tertiary_bus"): "generators:unit_.*",
    ("transformers", "w1_correction_table"): r".*correction_table|(w._w._)?[rx]\d*_pu",
    ("transformers", "w2_ratio_pu"): "w1_ratio_.*|[rx]0?_pu",
    ("transformers", "w2_angle_deg"): "w1_angle_.*",
    ("transformers", "w1_connection"): "w._(connection|earthing_.*|grounding_.*)|neutral_.*|core_.*",
    ("transformers", "w1_grounding_x_pu"): "w._grounding_.*|(w._w._)?[rx]0_pu",
    ("transformers", "x0_pu"): "(w._w._)?[rx]0_pu",
    ("transformers", "w2_grounding_x_pu"): "w._grounding_.*",
    ("nodes", None): "generators:unit_tertiary_bus",
    ("facts", "section"): "from_bus|to_bus",
    ("dc_systems", None): "transformers:w._control",
    ("converters", "ac_base_kv"): "ratio_pu",
    ("converters", "p_set_at"): "control|p_set_mw",
    ("converters", "control"): "[piv]_set_.*",
    ("spectra", "name"): "loads:current_spectrum",
    ("fault_curves", "name"): "generators:fault_curve",
    ("costs", None): ".*",
    **{(table, "number"): "name" for table in ("areas", "zones", "owners")},
}
# The parts of equipment that go with it, when a warning says that it is replaced.
PART_OF = {
    **dict.fromkeys(("dc_buses", "dc_lines", "converters"), "dc_systems"),
    **dict.fromkeys(("capability_curves", "costs"), "generators"),
    **dict.fromkeys(("impedance_corrections", "interface_branches"), "transformers"),
}


@cache
def networks():
    return list(unusual_networks(SEED, NETWORKS))


def number_buses_by_name(again, net):
    """Give the buses their first numbers back. IPF's cards identify a bus by its name and base kV."""
    numbers = {(bus["name"], bus["base_kv"]): bus["number"] for bus in net.buses.rows()}
    keys = [(bus["name"], bus["base_kv"]) for bus in again.buses.rows()]
    renumber_buses(again, np.array([numbers.get(key, 1000 + row) for row, key in enumerate(keys)]))


def written_and_read(net, format, revision, folder):
    """The network that is read back, and the table and column of each warning of the write."""
    folder.mkdir()
    path = folder / f"case.{format}"
    losses = pfkit.write(net, path, format=format, revision=revision)
    companions = [loss.path for loss in losses if loss.code == "companion"]
    again = pfkit.read(path, *companions) if companions or path.is_dir() else pfkit.read(path, format=format)
    if format == "ipf":
        number_buses_by_name(again, net)
    return again, {(loss.record, loss.field) for loss in losses if loss.severity == "warning"}


def is_reported(name, column, named):
    return (name, column) in named or any(
        (table, field) in named
        and (table == name) != (":" in pattern)
        and re.fullmatch(pattern, column if table == name else f"{name}:{column}")
        for (table, field), pattern in CHANGED_WITH.items()
    )


def counterparts(table, other):
    """For each row, which rows of the other table are at the same place. Ids are compared as values."""
    same = np.ones((len(table), len(other)), bool)
    for key in set(key_columns(table.name)) - {"id", "circuit"}:
        same &= table[key][:, None] == other[key]
    return same


def stated_rows(net, table, column):
    """The rows with a value, less those in which it only repeats what other data says.

    The side of a tap's regulated bus follows from a terminal bus, and a load bus fixes a generator's output.
    """
    rows = not_default(table, column)
    if column.endswith("regulated_side"):
        rows &= regulates_remote_bus(table, column[:3])
    if column == "q_control":
        rows &= (table[column] != "fixed") | (at_buses(net, "kind", table["bus"], "") != "load")
    return rows


def silent_losses(net, again, named, counts):
    """The values that were not read back and have no warning. ``counts`` takes the outcome of the others."""
    for name, table in net.tables.items():
        other, warned = again.tables[name], {record for record, _ in named}
        matches = counterparts(table, other)
        replaced = ~matches.any(axis=1)
        if "in_service" in table and (name, None) in named:
            replaced |= ~table["in_service"]
        ends = [end for end in ("bus", "tertiary_bus") if end in table and "nodes" in warned]
        moved = np.any([np.isin(table[end], net.nodes["bus"]) for end in ends], axis=0)
        if not warned & {name, PART_OF.get(name, name)}:
            yield from ((name, "the whole row", row) for row in np.flatnonzero(replaced & ~np.bool_(moved)))
        for column in filled_columns(table):
            if any(re.fullmatch(pattern, f"{name}.{column}") for pattern in EXEMPT.values()):
                continue
            stated = stated_rows(net, table, column) & ~replaced
            if SCHEMA[name][column].refers_to == "buses" and "buses" in warned:  # It may name a dropped bus.
                stated &= np.isin(table[column], again.buses["number"])
            for row in np.flatnonzero(stated):
                value, found = table[column][row], other[column][matches[row]]
                if (np.isclose(found, value, rtol=2e-3) if found.dtype.kind == "f" else found == value).any():
                    counts["read back"] += 1
                elif is_reported(name, column, named):
                    counts["reported"] += 1
                else:
                    yield name, column, row, value, found.tolist()


def test_the_networks_have_a_value_in_every_column_and_every_choice():
    lacking = []
    for name, columns in SCHEMA.items():
        for column in columns.values():
            tables = [net.tables[name] for net in networks()]
            seen = {
                value for table in tables for value in table[column.name][not_default(table, column.name)]
            }
            wanted = set(column.choices or ()) - {column.default}
            if not seen or (wanted - seen and column.name != "equipment"):
                lacking.append(f"{name}.{column.name}")
    assert not lacking


@pytest.mark.parametrize(("format", "revision"), TARGETS)
def test_each_value_is_read_back_or_reported(format, revision, tmp_path, record_property):
    counts, silent = Counter(), []
    for k, net in enumerate(networks()):
        again, named = written_and_read(net, format, revision, tmp_path / str(k))
        silent += [(k, *loss) for loss in silent_losses(net, again, named, counts)]
    record_property("values", dict(counts))
    assert not silent, f"{len(silent)} values are lost in silence, beside {dict(counts)}"
    assert counts["read back"] > 4000 and counts["reported"] > 500, counts


def plant_and_load():
    """A plant at bus 3 that feeds bus 2 through a transformer. Lines join bus 2 to buses 1 and 4."""
    net = pfkit.Network()
    net.buses.append(number=[1, 2, 3, 4], base_kv=230.0, kind=["swing", "load", "generator", "load"])
    net.generators.append(bus=1)
    net.generators.append(bus=3, id=["1", "2"], v_set_pu=1.03, p_mw=20.0)
    net.lines.append(from_bus=[1, 2], to_bus=[2, 4], x_pu=0.08)
    net.loads.append(bus=4, p_mw=70.0, q_mvar=30.0)
    return net


@pytest.mark.parametrize("format", ["raw", "rawx"])
def test_strict_refuses_a_share_of_the_losses_that_a_metered_end_cannot_hold(format):
    net = plant_and_load()
    net.transformers.append(from_bus=3, to_bus=2, x_pu=0.1)
    net.lines["from_loss_share"] = [1.0, 0.5]
    with pytest.raises(pfkit.PfkitError) as refusal:
        pfkit.write(net, BytesIO(), format=format, strict=True)
    assert [d.count for d in refusal.value.diagnostics if d.field == "from_loss_share"] == [1]


def test_a_plant_keeps_its_own_bus_in_epc_if_any_unit_regulates_it(tmp_path):
    net = plant_and_load()
    net.transformers.append(from_bus=3, to_bus=2, x_pu=0.1)
    net.generators.set(2, regulated_bus=2)
    again, named = written_and_read(net, "epc", None, tmp_path / "case")
    assert pfkit.solve(again).buses["vm_pu"][2] == pytest.approx(1.03)
    assert ("generators", "regulated_bus") in named


@pytest.mark.parametrize("format", ["cdf", "pcflo"])
@pytest.mark.parametrize(("tap_bus", "side"), [(2, "own"), (3, "other")])
def test_the_side_of_a_remote_regulated_bus_is_written(format, tap_bus, side, tmp_path):
    net = plant_and_load()
    control = {"w1_control": "voltage", "w1_regulated_bus": 4, "w1_ratio_step_pu": 0.01}
    net.transformers.append(from_bus=tap_bus, to_bus=5 - tap_bus, x_pu=0.1, **control)
    again, _ = written_and_read(net, format, None, tmp_path / "case")
    assert again.transformers["w1_regulated_side"].tolist() == [side]
