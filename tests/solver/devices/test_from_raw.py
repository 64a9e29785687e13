"""The signs, units and ends of the devices' fields, from the text of each revision."""

import io

import numpy as np
import pytest
from pytest import approx

import pfkit
from tests.solver.cases import phasors
from tests.solver.devices.cases import exports

SECTIONS = {
    30: "bus load gen line xfmr area dc vsc swsh corr mtdc group zone transfer owner facts",
    33: "bus load shunt gen line xfmr area dc vsc corr mtdc group zone transfer owner facts",
    35: "system bus load shunt gen line switch xfmr area dc vsc corr mtdc group zone transfer owner facts",
}
pytestmark = pytest.mark.parametrize("revision", SECTIONS)


def solve(revision, kinds, **records):
    """Each bus is an area, and each swing bus has a generator."""
    shunt = "0,0," if revision == 30 else ""
    rest = "1,1.0,0.0,1" if revision == 30 else "1,1,1.0,0.0"
    records["bus"] = [f"{k},'B{k}',230,{kind},{shunt}{k},{rest}" for k, kind in enumerate(kinds, 1)]
    records["gen"] = [f"{k},'1'" for k, kind in enumerate(kinds, 1) if kind == 3]
    lines = [line for name in SECTIONS[revision].split() for line in (*records.get(name, ()), "0")]
    text = "\n".join([f"0,100,{revision}", "", "", *lines, "Q", ""])
    return pfkit.solve(pfkit.read(io.BytesIO(text.encode()), format="raw"), controls="locked")


@pytest.mark.parametrize(
    ("mdc", "setvl", "meter", "current_ka"),
    [(1, 255, "R", 0.5), (1, -250, "I", 0.5), (2, 400, "R", 0.4)],
)
def test_two_terminal(revision, mdc, setvl, meter, current_ka):
    """The voltage is scheduled in the middle of the line, so that 500 kV arrive."""
    bridges = "2,30,5,0,10,230,0.9"
    line = f"1,{mdc},20,{setvl},{500 + 10 * current_ka},0,10,0,{meter}"
    solution = solve(revision, (3, 3), dc=[line, f"1,{bridges}", f"2,{bridges}"])
    sent, arrived = (500 + 20 * current_ka) * current_ka, 500 * current_ka
    assert solution.generators["p_mw"] == approx([sent, -arrived])
    assert exports(solution)[1] == approx(sent if meter == "R" else arrived)
    assert solution.areas["loss_mw"] == approx(np.array([meter == "I", meter == "R"]) * (sent - arrived))


def test_multi_terminal_with_current_orders_on_the_negative_pole(revision):
    bridges, met = "2,30,5,0,10,230,1,1,1.5,0.5,0.01", "" if revision == 30 else "1,"
    settings = ((1, 300, 1), (2, 500, 1), (3, 200, -1), (4, -400, -1))
    records = [
        "1,4,5,2,2,2,0,4",
        *(f"{bus},{bridges},{setvl},1,0,{pole}" for bus, setvl, pole in settings),
        *(f"{bus},{bus},{bus},1,'',{5 * (bus % 2)}" for bus in range(1, 5)),
        "5,0,1,1,'',0,10",
        f"1,2,'1',{met}20",
        f"3,4,'1',{met}20",
    ]
    # The 100 A by which the poles differ come up through the rectifiers' 10 ohms to ground.
    assert solve(revision, (3,) * 4, mtdc=records).dc_buses["v_kv"] == approx([506, 500, -404, -400, -1])


def test_vsc(revision):
    records = ["'V',1,4", "1,2,2,98,0.8,500,2", "2,1,2,200,1,0,0,700"]
    result = solve(revision, (3, 3), vsc=records).vsc_lines.row(0)
    assert (result["p_from_mw"], result["q_from_mvar"]) == approx((-98, -73.5))
    current_ka = min(np.roots([4, 2 - 200, 98.5]))  # (200 - 4 I) I = 98 + 0.5 + 2 I
    assert result["p_to_mw"] == approx(200 * current_ka + 0.7)


@pytest.mark.parametrize(
    ("mode", "setting", "measure", "expected"),
    [
        (1, "0,0,0", lambda v2, v3, i: v3 * np.conj(i), 0.6 - 0.1j),
        (2, "0,0,0", lambda v2, v3, i: v3 - v2, 0),
        (3, "0.01,-0.03,0", lambda v2, v3, i: (v2 - v3) / i, 0.01 - 0.03j),
        (4, "0.04,60,0", lambda v2, v3, i: (v3 - v2) * abs(v2) / v2, 0.02 + 0.02j * np.sqrt(3)),
        (4, "0.01,-90,1", lambda v2, v3, i: (v3 - v2) * abs(i) / i, -0.01j),
    ],
)
def test_facts(revision, mode, setting, measure, expected):
    device = f"1,2,3,{mode},60,-10,1.02,999,999,0.9,1.1,1,0,0.05,100,1,{setting}"
    lines = ["1,2,'1',0,0.05", "3,4,'1',0,0.1", "1,4,'1',0,0.2"]
    solution = solve(revision, (3, 1, 1, 1), line=lines, load=["4,'1',1,4,1,120,20"], facts=[device])
    _, v2, v3, v4 = phasors(solution.buses)
    assert abs(v2) == approx(1.02)
    assert measure(v2, v3, (v3 - v4) / 0.1j) == approx(expected, abs=1e-6)
