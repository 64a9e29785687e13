"""Plants that share the regulation of two buses a very short line apart."""

import pytest
from pytest import approx

import pfkit
from tests.raw.cases import read33
from tests.solver.cases import codes


@pytest.mark.parametrize(
    ("x_pu", "second_mvar", "joined"), [(1.5e-4, 20, True), (1.5e-4, 21, False), (3e-4, 20, False)]
)
def test_raw_plants_that_were_solved_as_one_group_stay_so(x_pu, second_mvar, joined):
    net = read33(
        bus="1,'A',230,3\n2,'B',230\n3,'C',230\n4,'D',230,2\n5,'E',230,2",
        generator=f"1\n4,'1',0,20,99,-99,1.02,2\n5,'1',0,{second_mvar},99,-99,1.02,3",
        branch=f"1,2,'1',0,0.1\n2,3,'1',0,{x_pu}\n2,4,'1',0,0.1\n3,5,'1',0,0.1",
    )
    # Apart, the second plant holds bus 3 level with bus 2 by supplying nothing.
    q_mvar = pfkit.solve(net).generators["q_mvar"]
    assert q_mvar[2] == approx(q_mvar[1] if joined else 0, abs=0.01)
    assert ("guessed" in codes(net)) == joined
