"""What a stored solution shows of the options that it was solved with."""

import pytest

import pfkit
from pfkit.formats.stored_state import keep_idle_shunts_locked
from pfkit.syntax.diagnostics import Report


@pytest.mark.parametrize(
    ("count", "angle_deg", "spare_block_on", "moves"),
    [(5, -3.0, True, False), (4, -3.0, True, True), (5, 0.0, True, True), (5, -3.0, False, True)],
)
def test_shunts_off_their_set_points_with_room_to_move_were_locked(count, angle_deg, spare_block_on, moves):
    net = pfkit.Network()
    net.buses.append(number=1, kind="swing")
    blocks = {"block1_steps": 1, "block1_step_mvar": 10.0, "block2_steps": 1, "block2_step_mvar": 20.0}
    for bus in range(2, 2 + count):
        net.buses.append(number=bus, vm_pu=0.97, va_deg=angle_deg)
        net.switched_shunts.append(
            bus=bus, mode="continuous", b_mvar=10.0, block2_in_service=spare_block_on, **blocks
        )
    net.switched_shunts["band_min_pu"] = net.switched_shunts["band_max_pu"] = 1.0
    keep_idle_shunts_locked(net, Report())
    assert ("continuous_shunts" in net.settings.controls) == moves
