"""What a writer leaves behind is reported: fields that the network never held, settings, and study data."""

import io
import math
from pathlib import Path

import numpy as np
import pytest

import pfkit
from pfkit.network.model import CONTROLS
from tests.formats.epc import cases as epc
from tests.formats.ipf import decks
from tests.formats.psse.raw.cases import raw33

CORPUS = Path(__file__).parents[2] / "corpus"


def written(net, format, **options):
    file = io.BytesIO()
    losses = pfkit.write(net, file, format=format, **options)
    return file.getvalue(), {(d.record, d.field): d for d in losses if d.severity == "warning"}


@pytest.mark.parametrize("format", ["epc", "raw", "matpower"])
def test_dates_and_projects_are_named_and_counted(format):
    buses = (
        '1 "A" 230.0 : 0 1.02 1.0 0.0 1 1 1.1 0.9 400101 391231 0\n'
        '2 "B" 230.0 : 1 1.00 1.0 0.0 1 1 1.1 0.9 250601 391231 7\n'
        '3 "C" 230.0 : 1 1.00 1.0 0.0 1 1 1.1 0.9 260601 391231 0'
    )
    _, losses = written(epc.read(bus=buses), format)
    left = {field: (d.code, d.line, d.count) for (record, field), d in losses.items() if record == "bus"}
    assert left == {"d_in": ("dropped", 6, 2), "projid": ("dropped", 6, 1)}


def test_fields_past_the_declared_ones_stop_strict_writing():
    plain, longer = (raw33(zone=zone) for zone in ("1,'NORTH'", "1,'NORTH',42"))
    generator = {"bus": 1, "q_max_mvar": 50, "q_min_mvar": -50}
    first, second = pfkit.read(plain), pfkit.read(longer)
    for net in (first, second):
        net.generators.append(**generator)
        net.lines.append(from_bus=1, to_bus=net.buses["number"][1:], x_pu=0.1)
    assert written(first, "raw", strict=True)[1] == {}
    with pytest.raises(pfkit.PfkitError, match="lossy"):
        written(second, "raw", strict=True)


def test_the_dates_of_a_card():
    dated = decks.branch("L", "DAM", "TOWN", x=0.1).ljust(74) + "685"
    assert ("line", "date_in") in written(decks.read(*decks.PAIR[:2], dated), "ipf")[1]


def test_a_common_format_title_is_written_again():
    source = pfkit.parse(CORPUS / "cdf" / "six_bus.cdf")
    assert pfkit.parse(written(pfkit.lower(source), "cdf")[0])["title"].rows() == source["title"].rows()


@pytest.mark.parametrize("format", ["epc", "cdf", "ipf", "matpower"])
def test_settings_that_only_raw_states(format):
    net = pfkit.read(CORPUS / "raw" / "five_bus.raw")
    net.frequency_hz = 50.0
    lost = {field for record, field in written(net, format)[1] if record == "settings"}
    assert lost >= {"frequency_hz", "constant_power_above_pu", "constant_current_above_pu"}


def test_limits_that_ipf_will_enforce_are_named():
    losses = written(pfkit.read(CORPUS / "matpower" / "five_bus.m"), "ipf")[1]
    assert "q_limits on" in losses["settings", "controls"].message


def test_a_control_without_equipment_is_no_loss():
    net = decks.read(*decks.PAIR)
    assert ("settings", "controls") not in written(net, "matpower")[1]


def test_substations_without_gic_data_stay_in_the_raw_file():
    net = pfkit.read(CORPUS / "epc" / "every_record.epc")
    net.lines["gic_r_ohm"]  # Looking at a column is not giving it data.
    assert pfkit.read(written(net, "raw")[0]).substations["name"].tolist() == ["RIDGE YARD"]


def test_an_unused_curve_would_come_into_use():
    net = pfkit.read(CORPUS / "rop" / "three_bus.raw", CORPUS / "gcp" / "three_bus.gcp")
    net.generators["q_limits"] = "given"
    assert "not in use" in written(net, "raw")[1]["generators", "q_limits"].message


def test_companions_have_the_revision_of_their_case(tmp_path):
    pfkit.write(
        pfkit.read(CORPUS / "seq" / "plant.raw", CORPUS / "seq" / "plant.seq"),
        tmp_path / "a.raw",
        revision=33,
    )
    assert pfkit.parse(tmp_path / "a.seq").revision == 33


def test_a_line_that_is_open_in_the_zero_sequence_goes_to_pcflo(tmp_path):
    net = decks.read(*decks.PAIR)
    net.lines.set(0, r0_pu=0.0, x0_pu=math.inf)
    net.generators["x1_pu"] = 0.2
    losses = pfkit.write(net, tmp_path, format="pcflo")
    assert ("approximated", "x0_pu") in [(d.code, d.field) for d in losses]
    assert pfkit.read(tmp_path).lines["x0_pu"][0] == 1e6


def test_the_legs_of_three_windings_keep_the_zero_sequence(tmp_path):
    net = pfkit.Network()
    for number in (1, 2, 3):
        net.buses.append(number=number, kind="swing" if number == 1 else "load")
    net.transformers.append(
        from_bus=1,
        to_bus=2,
        tertiary_bus=3,
        x_pu=0.3,
        x23_pu=0.5,
        x31_pu=0.4,
        x0_pu=0.15,
        w2_w3_x0_pu=0.25,
        w1_w3_x0_pu=0.2,
        core_x0_pu=2.0,
        **dict.fromkeys(("r0_pu", "w2_w3_r0_pu", "w1_w3_r0_pu"), 0.0),
        w1_connection="grounded_wye",
        w2_connection="wye",
        w3_connection="delta",
    )
    losses = pfkit.write(net, tmp_path, format="pcflo")
    legs = pfkit.read(tmp_path).transformers
    assert legs["x0_pu"] == pytest.approx([0.05, 0.10, 0.15])  # Half of two pairs less the third.
    assert legs["w1_connection"].tolist() == ["grounded_wye", "wye", "delta"]
    assert np.all(legs["w2_connection"] == "grounded_wye")
    assert ("dropped", "core_x0_pu") in [(d.code, d.field) for d in losses]


@pytest.mark.parametrize("format", ["epc", "raw", "matpower"])
def test_a_control_that_the_writers_do_not_know_is_reported(format, monkeypatch):
    monkeypatch.setitem(CONTROLS, "new_control", "A control that no format has a switch for")
    net = pfkit.read(CORPUS / "raw" / "five_bus.raw")

    def is_reported():
        return any("new_control" in d.message for d in pfkit.write(net, io.BytesIO(), format=format))

    assert not is_reported()
    net.settings.controls |= {"new_control"}
    assert is_reported()
