"""The cases that ship with MATPOWER, against a second reading of their text that uses no part of pfkit."""

import math
import re

import numpy as np
import pytest

import pfkit
from tests.formats.matpower.cases import STOCK, pypower_voltages, voltages

SMALL = [path for path in sorted(STOCK.glob("case*.m")) if path.stat().st_size < 120_000]


def plain_reading(path):
    """Splits the matrices at blanks, and applies each conversion that a stock case is known to hold."""
    source = re.sub(r"%.*", "", path.read_text("latin-1"))

    def number(word):
        top, _, bottom = word.partition("/")
        return float(top) / (math.sqrt(3) if bottom == "sqrt(3)" else float(bottom or 1))

    ppc = {"version": "2", "baseMVA": number(re.search(r"mpc.baseMVA = (.*);", source)[1])}
    for name in ("bus", "gen", "branch"):
        rows = re.search(rf"mpc\.{name} = \[(.*?)\]", source, re.DOTALL)[1].replace(";", "").splitlines()
        ppc[name] = np.array([[number(word) for word in row.split()] for row in rows if row.strip()])
    if "Vbase" in source:
        ppc["branch"][:, 2:4] *= ppc["baseMVA"] / ppc["bus"][0, 9] ** 2
    if "[PD, QD]) / 1e3" in source:
        ppc["bus"][:, 2:4] /= 1000
    if "pf = 0.85" in source:
        ppc["bus"][:, 2:4] = np.outer(ppc["bus"][:, 2], [0.85, math.sqrt(1 - 0.85**2)])
    return ppc


def assert_same_numbers(path):
    net, wanted = pfkit.read(path), plain_reading(path)
    bus, gen, branch = wanted["bus"], wanted["gen"], wanted["branch"]
    assert net.base_mva == wanted["baseMVA"]
    assert not net.diagnostics

    def same(table, columns, expected):
        np.testing.assert_allclose(np.column_stack([table[c] for c in columns.split()]), expected, rtol=1e-13)

    same(net.buses, "number area vm_pu va_deg base_kv zone v_max_pu v_min_pu", bus[:, [0, *range(6, 13)]])
    same(net.loads, "bus p_mw q_mvar", bus[bus[:, 2:4].any(axis=1)][:, [0, 2, 3]])
    same(net.shunts, "bus g_mw b_mvar", bus[bus[:, 4:6].any(axis=1)][:, [0, 4, 5]])
    columns = "bus p_mw q_mvar q_max_mvar q_min_mvar v_set_pu base_mva in_service p_max_mw p_min_mw"
    same(net.generators, columns, gen[:, :10])
    tapped, columns = branch[:, 8:10].any(axis=1), "from_bus to_bus r_pu x_pu charging_pu"
    same(net.lines, f"{columns} rate1_mva in_service", branch[~tapped][:, [*range(6), 10]])
    same(net.transformers, f"{columns} w1_angle_deg in_service", branch[tapped][:, [*range(5), 9, 10]])
    same(net.transformers, "w1_ratio_pu", np.where(branch[tapped, 8:9] == 0, 1, branch[tapped, 8:9]))


@pytest.mark.parametrize("path", SMALL, ids=lambda path: path.stem)
def test_numbers(path):
    assert_same_numbers(path)


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case89pegase", "case141", "case300", "case533mt_hi"])
def test_solution_is_pypowers(name):
    path = STOCK / f"{name}.m"
    assert voltages(pfkit.read(path)) == pytest.approx(pypower_voltages(plain_reading(path)), abs=1e-7)


def test_losses_of_baran_and_wus_feeder():
    """202.7 kW is the figure that the literature on this feeder gives."""
    assert pfkit.solve(pfkit.read(STOCK / "case33bw.m")).losses_mw == pytest.approx(0.2027, abs=1e-4)


def test_the_if_of_case8387():
    source = (STOCK / "case8387pegase.m").read_bytes()
    free, fixed = (pfkit.read(s).generators for s in (source, source.replace(b"fixed = 0;", b"fixed = 1;")))
    unbounded = np.isinf([free[f"{c}"] for c in ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")]).all(
        axis=0
    )
    assert unbounded.sum() == 615  # As the file's own comment says.
    assert (fixed["q_max_mvar"] == np.where(unbounded, free["q_mvar"], free["q_max_mvar"])).all()
