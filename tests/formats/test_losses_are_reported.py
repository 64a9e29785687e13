"""Every value of the model survives a write and a read, or a warning names its column."""

from collections import Counter
from functools import cache
from io import BytesIO

import pytest

import pfkit
from pfkit.formats.common.field_values import not_default
from pfkit.fuzz.comparison import Excuses, compare
from pfkit.fuzz.generators.unusual_values import unusual_networks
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
    ("ucte", None),
    *(("ipf", revision) for revision in ("ipf", "psd-bpa")),
]


@cache
def networks():
    return list(unusual_networks(SEED, NETWORKS))


def written_and_read(net, format, revision, folder):
    """The network that is read back, and what the warnings of the write excuse."""
    folder.mkdir()
    path = folder / f"case.{format}"
    losses = pfkit.write(net, path, format=format, revision=revision)
    companions = [loss.path for loss in losses if loss.code == "companion"]
    again = pfkit.read(path, *companions) if companions or path.is_dir() else pfkit.read(path, format=format)
    return again, Excuses(losses)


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
        comparison = compare(net, *written_and_read(net, format, revision, tmp_path / str(k)))
        silent += [(k, loss) for loss in comparison.silent_losses]
        counts += comparison.counts
    record_property("values", dict(counts))
    assert not silent, f"{len(silent)} values are lost in silence, beside {dict(counts)}"
    assert counts["read back"] > 3500 and counts["reported"] > 500, counts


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
    again, excuses = written_and_read(net, "epc", None, tmp_path / "case")
    assert pfkit.solve(again).buses["vm_pu"][2] == pytest.approx(1.03)
    assert ("generators", "regulated_bus") in excuses.named


@pytest.mark.parametrize("format", ["cdf", "pcflo"])
@pytest.mark.parametrize(("tap_bus", "side"), [(2, "own"), (3, "other")])
def test_the_side_of_a_remote_regulated_bus_is_written(format, tap_bus, side, tmp_path):
    net = plant_and_load()
    control = {"w1_control": "voltage", "w1_regulated_bus": 4, "w1_ratio_step_pu": 0.01}
    net.transformers.append(from_bus=tap_bus, to_bus=5 - tap_bus, x_pu=0.1, **control)
    again, _ = written_and_read(net, format, None, tmp_path / "case")
    assert again.transformers["w1_regulated_side"].tolist() == [side]
