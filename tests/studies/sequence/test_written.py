"""A network that was edited gives the same study once it is written as RAW with its companions."""

import numpy as np
import pytest

import pfkit
from tests.studies.gic.cases import loop
from tests.studies.harmonics import cases as harmonic
from tests.studies.short_circuit.test_connections import stepped, x0

TAP_ON_SECOND = {"w2_control": "voltage", "w2_control_enabled": False}


@pytest.fixture
def written(tmp_path):
    def read_again(net):
        pfkit.write(net, tmp_path / "case.raw")
        return pfkit.read(*sorted(tmp_path.iterdir(), key=lambda path: path.suffix != ".raw"))

    return read_again


@pytest.mark.parametrize("column", ["w2_grounding_r_pu", "w2_grounding_x_pu"])
def test_an_open_neutral_stays_open(column, written):
    net = stepped(w1_connection="delta", w2_connection="grounded_wye", **{column: np.inf})
    assert x0(written(net), 2) == np.inf


@pytest.mark.parametrize("table", ["generators", "induction_machines", "lines"])
def test_an_infinite_resistance_stays_open(table, written):
    net = harmonic.radial()
    if table == "induction_machines":
        net.generators["connection"] = "wye"
        net.induction_machines.append(bus=2, subtransient_current_pu=5.0, connection="grounded_wye")
    net.tables[table]["r0_pu" if table == "lines" else "grounding_r_pu"] = np.inf
    assert x0(written(net), 2) == np.inf


def test_a_transformer_with_one_connection_is_said_to_become_open(tmp_path):
    said = pfkit.write(stepped(w1_connection="delta"), tmp_path / "case.raw")
    assert ("approximated", "w1_connection") in [(d.code, d.field) for d in said]


@pytest.mark.parametrize("group", ["YNd1", "YND1", "ynd", "YNd 11", "YN0d1", "YNy0+d"])
def test_a_turned_transformer_keeps_its_grounded_winding(group, written):
    net = written(loop(group, w2_regulated_bus=3, **TAP_ON_SECOND))
    assert net.transformers["from_bus"][0] == 3
    assert pfkit.gic(net).transformers["w2_a"] == pytest.approx([100 / (1 + 2 + 0.3 + 3 * 0.5)])


def test_a_turned_transformer_keeps_its_source_at_its_bus(written):
    net = stepped(current_spectrum="6_pulse_current", w2_regulated_bus=2, **TAP_ON_SECOND)
    net.loads.append(bus=2, p_mw=10.0, harmonic_model="parallel")
    result = pfkit.harmonics(written(net))
    assert [harmonic.drawn(result, 5, bus) != 0 for bus in (1, 2)] == [True, False]


def test_a_filter_beside_a_shunt_with_its_id_is_kept(written):
    net = harmonic.radial()
    net.shunts.append(bus=2, b_mvar=1.0)
    net.filters.append(bus=2, r_pu=0.01, inductor_x_pu=1.0, capacitor_x_pu=25.0)
    assert harmonic.impedance(written(net), 2, 5) == pytest.approx(harmonic.in_parallel(0.01, 1j, -20j))


def test_what_a_sequence_file_can_only_approach_is_said(tmp_path):
    net = stepped(w1_connection="wye", w2_connection="grounded_wye")
    net.loads.append(bus=2, id="G", p_mw=10.0, connection="grounded_wye")
    said = {(d.record, d.field) for d in pfkit.write(net, tmp_path / "case.raw") if d.code == "approximated"}
    assert said >= {("transformers", "w1_connection"), ("loads", "p0_mw")}
