"""Random networks through every writer and back. The admittances are worked out here, from the textbook."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfkit

# The relative error that each format's digits allow.
TARGETS = {
    ("raw", 30): 1e-9, ("raw", 31): 1e-9, ("raw", 32): 1e-9, ("raw", 33): 1e-9, ("raw", 34): 1e-9,
    ("raw", 35): 1e-9, ("raw", 36): 1e-9, ("rawx", None): 1e-9, ("epc", None): 1e-9, ("matpower", None): 1e-9,
    ("pcflo", None): 1e-9, ("cdf", None): 1e-3, ("ipf", None): 2e-3,
}  # fmt: skip
NAMES = [
    "A",
    "A",
    "O'NEIL",
    'say "hi"',
    "two\nlines",
    "=SUM(1)",
    "a/b, c",
    "Zürich",
    "北站",
    "",
    "0",
    "x" * 50,
    "'); x('",
]


def random_network(seed):
    random, net = np.random.default_rng(seed), pfkit.Network(title="@! a title\n!\nQ")

    def some(low, high, digits=3):
        return round(float(random.uniform(low, high)), digits)

    def maybe(low, high):
        return some(low, high) * (random.random() < 0.5)

    numbers = [int(n) for n in random.choice(np.arange(1, 20_000), random.integers(4, 8), replace=False)]
    for number in numbers:
        kind = "swing" if number == numbers[0] else random.choice(["load", "load", "generator"])
        name, base_kv = str(random.choice(NAMES)), float(random.choice([13.8, 115, 230]))
        net.buses.append(number=number, name=name, base_kv=base_kv, kind=str(kind))
        for unit in range(random.integers(1, 3) * (kind != "load")):
            limits = {"q_max_mvar": some(200, 300), "q_min_mvar": -some(200, 300)}
            net.generators.append(bus=number, id=str(unit + 1), p_mw=some(0, 30), v_set_pu=1.02, **limits)
        for load in range(random.integers(0, 3)):
            parts = {
                f"{part}{unit}": maybe(0, 15)
                for part in ("", "current_", "admittance_")
                for unit in ("p_mw", "q_mvar")
            }
            net.loads.append(bus=number, id=str(load + 1), in_service=bool(random.random() < 0.8), **parts)
        if random.random() < 0.3:
            net.shunts.append(bus=number, g_mw=maybe(0, 2), b_mvar=some(-10, 10))
        if random.random() < 0.3:
            net.switched_shunts.append(bus=number, b_mvar=5.0, block1_steps=2, block1_step_mvar=5.0)
    pairs = [(number, int(random.choice(numbers[:k]))) for k, number in enumerate(numbers) if k]
    for circuit, (first, second) in enumerate([*pairs, pairs[0][::-1], pairs[1]], 1):
        branch = {
            "from_bus": first,
            "to_bus": second,
            "circuit": str(circuit),
            "r_pu": some(0, 0.02),
            "x_pu": some(0.05, 0.2),
        }
        branch |= {"from_b_pu": maybe(-0.02, 0), "to_g_pu": maybe(0, 0.01), "charging_pu": maybe(0, 0.05)}
        branch["in_service"] = circuit != len(pairs) + 2
        if random.random() < 0.5:
            net.lines.append(**branch)
        else:
            taps = {"w1_ratio_pu": some(0.97, 1.03), "w2_ratio_pu": 1 + maybe(-0.03, 0.03)}
            net.transformers.append(**branch, **taps, w1_angle_deg=maybe(-3, 3), w2_angle_deg=maybe(-2, 2))
    if random.random() < 0.5:
        ends = dict(zip(("from_bus", "to_bus", "tertiary_bus"), numbers[1:4], strict=True))
        pairwise = {
            "x_pu": some(0.2, 0.25),
            "x23_pu": some(0.2, 0.25),
            "x31_pu": some(0.2, 0.25),
            "r_pu": 0.004,
        }
        net.transformers.append(
            **ends, **pairwise, circuit="T", w3_ratio_pu=some(0.97, 1.03), w2_angle_deg=maybe(-2, 2)
        )
    return net


def admittances(net, kept):
    """Among the first ``kept`` buses, with the others eliminated. A constant-admittance load is a shunt."""
    index = {bus["number"]: k for k, bus in enumerate(net.buses.rows())}
    y = np.zeros((len(index) + len(net.transformers),) * 2, complex)

    def two_port(i, j, z, charging=0.0, t_i=1.0, t_j=1.0):
        y[i, i] += (1 / z + 0.5j * charging) / abs(t_i) ** 2
        y[j, j] += (1 / z + 0.5j * charging) / abs(t_j) ** 2
        y[i, j] -= 1 / (z * np.conj(t_i) * t_j)
        y[j, i] -= 1 / (z * t_i * np.conj(t_j))

    def in_service(*tables):
        return [row for table in tables for row in table.rows() if row["in_service"]]

    for k, b in enumerate(in_service(net.transformers, net.lines)):
        i, j, z = index[b["from_bus"]], index[b["to_bus"]], complex(b["r_pu"], b["x_pu"])
        y[i, i] += complex(b["from_g_pu"], b["from_b_pu"])
        y[j, j] += complex(b["to_g_pu"], b["to_b_pu"])
        taps = [
            b.get(f"w{w}_ratio_pu", 1) * np.exp(1j * np.radians(b.get(f"w{w}_angle_deg", 0))) for w in "123"
        ]
        if b.get("tertiary_bus", -1) < 0:
            two_port(i, j, z, b["charging_pu"], *taps[:2])
            continue
        z23, z31 = complex(b["r23_pu"], b["x23_pu"]), complex(b["r31_pu"], b["x31_pu"])
        legs = [(z + z31 - z23) / 2, (z + z23 - z31) / 2, (z23 + z31 - z) / 2]
        for end, leg, tap in zip((i, j, index[b["tertiary_bus"]]), legs, taps, strict=True):
            two_port(end, index.get(b["star_bus"], len(index) + k), leg, 0, tap)
    for shunt in in_service(net.shunts, net.switched_shunts):
        y[index[shunt["bus"]], index[shunt["bus"]]] += complex(shunt["g_mw"], shunt["b_mvar"]) / net.base_mva
    for load in in_service(net.loads):
        admittance = complex(load["admittance_p_mw"], -load["admittance_q_mvar"])
        y[index[load["bus"]], index[load["bus"]]] += admittance / net.base_mva
    hidden = kept + np.flatnonzero(y.diagonal()[kept:])
    return y[:kept, :kept] - y[:kept, hidden] @ np.linalg.solve(y[np.ix_(hidden, hidden)], y[hidden, :kept])


def injections_pu(net, voltages):
    """Generation less load, but for the parts that ``admittances`` holds."""
    index = {bus["number"]: k for k, bus in enumerate(net.buses.rows())}
    total = np.zeros(len(voltages), complex)
    for unit in net.generators[net.generators["in_service"]].rows():
        total[index[unit["bus"]]] += complex(unit["p_mw"], unit["q_mvar"])
    for load in net.loads[net.loads["in_service"]].rows():
        current = complex(load["current_p_mw"], load["current_q_mvar"]) * abs(voltages[index[load["bus"]]])
        total[index[load["bus"]]] -= complex(load["p_mw"], load["q_mvar"]) + current
    return total / net.base_mva


@pytest.mark.parametrize(("format", "revision"), TARGETS)
@settings(derandomize=True, max_examples=12, deadline=None)
@given(seed=st.integers(0, 10_000))
def test_admittances_injections_and_the_solution_survive(tmp_path_factory, format, revision, seed):
    solved = pfkit.solve(random_network(seed), controls="locked").network
    path, count, allowed = (
        tmp_path_factory.mktemp(format) / "case",
        len(solved.buses),
        TARGETS[format, revision],
    )
    pfkit.write(solved, path, format=format, revision=revision)
    again = pfkit.solve(pfkit.read(path), controls="locked").network
    voltages, found = (n.buses["vm_pu"] * np.exp(1j * np.radians(n.buses["va_deg"])) for n in (solved, again))
    assert np.abs(found[:count] - voltages).max() < max(allowed, 1e-7)

    # A format with no shunt conductance draws that power as load, so the two are compared together.
    wanted, written = admittances(solved, count), admittances(again, count)
    off_diagonal = ~np.eye(count, dtype=bool)
    assert np.abs(written - wanted)[off_diagonal].max() < allowed * np.abs(wanted).max()
    moved = np.conj((written - wanted).diagonal()) * np.abs(voltages) ** 2
    difference = injections_pu(again, found)[:count] - injections_pu(solved, voltages)
    assert np.abs(difference - moved).max() < max(allowed * np.abs(wanted).max(), 1e-6)
    if format != "pcflo":
        assert np.abs(moved).max() < allowed * np.abs(wanted).max()


@pytest.mark.parametrize(("format", "revision"), TARGETS)
def test_output_is_deterministic_and_the_network_is_unchanged(tmp_path, format, revision):
    net, contents = random_network(3), []
    for name in ("a", "b"):
        (tmp_path / name).mkdir()
        losses = pfkit.write(net, tmp_path / name / "case", format=format, revision=revision)
        contents.append(
            [path.read_bytes() for path in sorted((tmp_path / name).rglob("*")) if path.is_file()]
        )
    assert contents[0] == contents[1]
    assert len(pfkit.diff(net, random_network(3))) == 0
    assert {d.code for d in losses if d.severity == "warning"} <= {
        "other-reader",
        "dropped",
        "approximated",
        "renamed",
        "rounded",
    }


def test_strict_leaves_an_existing_file(tmp_path):
    (tmp_path / "case.cdf").write_text("old")
    with pytest.raises(pfkit.PfkitError, match="lossy"):
        pfkit.write(random_network(1), tmp_path / "case.cdf", strict=True)
    assert (tmp_path / "case.cdf").read_text() == "old"


def _tapped_pair(**transformer):
    net = pfkit.Network()
    net.buses.append(number=1, kind="swing", base_kv=230)
    net.buses.append(number=2, base_kv=115)
    net.generators.append(bus=1)
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, **transformer)
    return net


@pytest.mark.parametrize(("format", "revision"), TARGETS)
def test_an_infinite_rating_is_written_as_none(tmp_path, format, revision):
    pfkit.write(_tapped_pair(w1_rate1_mva=np.inf), tmp_path / "case", format=format, revision=revision)
    assert pfkit.read(tmp_path / "case").transformers["w1_rate1_mva"].tolist() == [0]


def test_the_default_tap_limits_follow_a_second_ratio_that_is_folded_in(tmp_path):
    net = _tapped_pair(w2_ratio_pu=1.25, w1_control="voltage", w1_regulated_bus=2)
    pfkit.write(net, tmp_path / "case.cdf")
    tap = pfkit.read(tmp_path / "case.cdf").transformers.row(0)
    assert [tap[f"w1_ratio{part}_pu"] for part in ("_min", "", "_max")] == pytest.approx([0.72, 0.8, 0.88])
