import math
import re

import pytest

import pfkit
from pfkit.formats.matpower.statements import index_functions
from tests.formats.matpower.cases import BUS, CORPUS, STOCK, read, refusal, text


def test_units_are_converted():
    net = pfkit.read(CORPUS / "matpower" / "feeder_in_ohms.m")
    assert net.base_mva == 10
    assert net.buses["number"].tolist() == [1, 2, 3]
    assert net.buses["base_kv"].tolist() == [10, 10, 10]
    assert net.lines["r_pu"] == pytest.approx([0.05, 0.07])
    assert net.loads["p_mw"] == pytest.approx([0.48, 0.3])


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 64),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("7 - 2 - 1", 4),
        ("1 + 2*3", 7),
        ("1./4", 0.25),
        ("1.5D1", 15),
        ("sin(acos(0.8))", 0.6),
        ("2*pi", 2 * math.pi),
        ("(3 > 2) + ~0", 2),
    ],
)
def test_operators_bind_as_in_matlab(expression, value):
    assert read(f"mpc.bus(2, 3) = {expression};").loads["p_mw"][0] == pytest.approx(value)


def test_blanks_decide_between_a_sign_and_a_difference():
    assert read(bus=BUS.replace("30 10", "30 -10")).loads["q_mvar"][0] == -10
    assert read(bus=BUS.replace("30 10", "30 - 10 5")).loads["p_mw"][0] == 20


@pytest.mark.parametrize(
    ("statements", "p_mw"),
    [
        ("if 0\nmpc.bus(2, 3) = 1;\nelseif 1\nmpc.bus(2, 3) = 2;\nelse\nmpc.bus(2, 3) = 3;\nend", 2),
        ("if 0\nif 1, mpc.bus(2, 3) = 1; else, mpc.bus(2, 3) = 4; end\nend", 30),
        ("if 0\nmpc.bus = [1 3 7 0 0 0 1 1 0 1 1 1 1];\nend", 30),
        ("mpc.bus(2, 3) = 1;\nmpc.bus = [" + BUS.replace("30", "9") + "];", 9),
        ("old = mpc.bus; old(2, 3) = 1;", 30),
        ("k = find(mpc.bus(:, 3) > 20); mpc.bus(k, 3) = 5;", 5),
        ("mpc.bus(mpc.bus(:, 2) == 1, 3) = 6;", 6),
        ("pf = 2; PF = 3; mpc.bus(2, 3) = pf;", 2),
        ("return\nmpc.bus(2, 3) = 1;", 30),
        ("%{\nmpc.bus(2, 3) = 1;\n%}\nend", 30),
    ],
)
def test_statements_take_effect_in_order(statements, p_mw):
    assert read(statements).loads["p_mw"].tolist() == [p_mw]


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "x = mpc.bus * mpc.bus; mpc.bus(2, 3) = x(1, 1);",
        "x = 1; x = mpc.bus'; mpc.bus(2, 3) = x;",
        "x = mpc.bus(:, 3) + mpc.bus(1, :); mpc.bus(:, 3) = x;",
        "x = [1 -2]; mpc.bus(2, 3) = x;",
        "x = sqrt(-1); y = x + 1; mpc.bus(2, 3) = y;",
        "pi = rand(1); mpc.bus(2, 3) = pi;",
        "s.a = 1; s = other(); mpc.bus(2, 3) = s.a;",
        "x = 1; [y, x] = size(mpc.bus); mpc.bus(2, 3) = x;",
        "x = 1; for k = 1:2, x = x + 1; end; mpc.bus(2, 3) = x;",
        "k = 1; for k = 1:2, end; mpc.bus(k, 3) = 1;",
        "x = 1; x += 1; mpc.bus(2, 3) = x;",
        "x = 1; clear x; mpc.bus(2, 3) = x;",
        "if rand(1) > 0.5, mpc.bus(2, 3) = 1; end",
        "if rand(1) > 0.5, else mpc.bus(2, 3) = 1; end",
        "if rand(1) > 0.5, return; end; mpc.bus(2, 3) = 1;",
        "if (1) mpc.bus(2, 3) = 1; end",
        "for k = 1:2 mpc.bus(k, 3) = 1; end",
        "mpc.bus(2, 3)++;",
        "mpc.('bus')(2, 3) = 1;",
        "[x, mpc] = other();",
        "mpc = struct();",
        "eval('mpc.baseMVA = 1');",
        "load changes.mat",
        "apply_changes;",
        "clear all",
        "mpc.bus(3, 3) = 1;",
        "mpc.bus(2, :) = [];",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus = mpc.gen;",
        "mpc = 1;",
        "else",
    ],
)
def test_anything_else_is_refused_at_its_line(statement):
    found = refusal(text(statement))
    assert (found.code, found.line) == ("unsupported", 14)


@pytest.mark.parametrize(
    "statement",
    [
        "disp('it''s 100% [done');",
        "x = mpc.bus'; % it's [",
        "names = {\n'North'; % one ]\n'South'\n};",
        "rows = [\n1 2;\n-3 4\n]';",
        "areas = [1 2 3]';",
        "info = struct('a', {1, 2}, ...\n'b', [1\n2]);",
        "info.units(2).name = 'G';",
        "old.bus = [1 3 0 0 0 0 1 1 0 1 1 1 1];",
        "mpc.inertia = [1 4.5]; mpc.inertia(:, 3) = 1;",
        "mpc.groups = {[1 2], {'a', [3 % it's ]\n4]}};",
        "mpc.weights = [1 2]' * ones(1, 2);",
        "mpc.bus_name = cellstr(['ab'; 'cd']);",
        "mpc.bus_name = ['ab'; 'cd'];",
        "mpc.gencost = repmat([2 0 0 2 1 0], 1, 1);",
        "mpc.gencost = [2 0 0 3 1 2];",
        "mpc.gencost = [2 0 0 2 price 0];",
        "mpc.areas = [NaN 1];",
        "dyn.gen = [1 2];",
        "dyn.bus = [\n1 2.5;\n3 4\n]'; dyn.branch = [1]; dyn.dcline = [1 2];",
        "mpc.gencost = [2 0 0];",
        "mpc.gencost = [2 0; 2 0 0 2 1 0];",
        "mpc.gencost = [2 0 0 2 1 0] * 2;",
        "mpc.areas = [1; 1]';",
        "for k = 1:2\nif k > 1, continue; end\ntotal(k) = mpc.bus(end, 3);\nend",
        "switch mode\ncase 1\nx = 1;\notherwise\nx = 2;\nend",
        "if size(mpc.bus, 1) ~= 2, error('wrong'); end",
        "source = {1}; Case = source; format long",
    ],
)
def test_side_data_is_skipped_and_what_follows_still_acts(statement):
    net = read(f"{statement}\nmpc.bus(2, 3) = 7;")
    assert net.loads["p_mw"].tolist() == [7]
    assert not len(net.costs)
    assert 14 in [d.line for d in net.diagnostics]


def test_a_case_may_start_empty_and_end_with_other_functions():
    source = text("end\nfunction show(x)\nmpc.bus(2, 3) = x;\nend")
    net = pfkit.read(source.replace(b"mpc.version", b"clear all; mpc = struct();\nmpc.version"))
    assert net.loads["p_mw"].tolist() == [30]


def test_an_if_needs_its_end():
    assert refusal(text("if 1\nx = 2;")).code == "syntax"


@pytest.mark.parametrize(
    "statement",
    [
        "x = 1:1e15;",
        "k = (1:9000) * 0 + 1; x = mpc.bus(k, k);",
        "x = " + "-" * 5000 + "1;",
        "x = " + "1+" * 200_000 + "1;",
    ],
    ids=["range", "index", "depth", "length"],
)
def test_work_is_bounded(statement):
    found = refusal(text(statement))
    assert (found.code, found.line) == ("over-limit", 14)


@pytest.mark.parametrize("function", ["idx_bus", "idx_gen", "idx_brch", "idx_cost"])
def test_index_functions_are_matpowers(function):
    source = (STOCK.parent / "lib" / f"{function}.m").read_text()
    outputs = re.findall(r"[A-Z][A-Z_\d]*", source[: source.index("]")])
    values = dict(re.findall(r"^(\w+)\s*= (\d+);", source, re.MULTILINE))
    assert list(index_functions()[function].items()) == [(name, int(values[name])) for name in outputs]
