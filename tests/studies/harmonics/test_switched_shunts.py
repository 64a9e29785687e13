"""Which blocks of a switched shunt are in, for the zero sequence and for harmonics."""

import pytest

import pfkit
from tests.studies.harmonics.cases import codes, impedance, in_parallel, radial


def with_blocks(b_mvar, order, *blocks):
    """Each block is one step, given by its Mvar in the positive and in the zero sequence."""
    net, fields = radial(), {}
    for k, (size, zero) in enumerate(blocks, 1):
        fields |= {f"block{k}_steps": 1, f"block{k}_step_mvar": size, f"block{k}_step0_mvar": zero}
    net.switched_shunts.append(bus=2, b_mvar=b_mvar, order=order, **fields)
    return net


@pytest.mark.parametrize(
    ("b_mvar", "order", "blocks", "b0_mvar", "doubtful"),
    [
        (-50, "nearest", [(-80, 0), (-50, -50)], -50, False),
        (-80, "given", [(-80, -20), (-50, -50)], -20, False),
        (-30, "nearest", [(20, 0), (-50, -50)], -50, False),
        (-50, "nearest", [(-50, -10), (-50, -50)], -10, True),
        (-40, "given", [(-80, -20), (-50, -50)], -10, True),
        (-90, "given", [(-50, -50)], -50, True),
    ],
)
def test_the_zero_sequence_has_the_steps_of_the_positive(b_mvar, order, blocks, b0_mvar, doubtful):
    study = pfkit.short_circuit(with_blocks(b_mvar, order, *blocks), kind="slg", prefault="flat")
    assert study.buses["x0_pu"][1] == pytest.approx(in_parallel(0.4, -100 / b0_mvar))
    assert ("guessed" in codes(study.diagnostics)) == doubtful


def test_capacitors_and_reactors_that_are_in_together_each_follow_the_frequency():
    net = with_blocks(30, "nearest", (50, 50), (-20, -20))
    assert impedance(net, 2, 5) == pytest.approx(in_parallel(5 * 0.2j, 1 / (5 * 0.5j), 5j / 0.2), rel=1e-6)
