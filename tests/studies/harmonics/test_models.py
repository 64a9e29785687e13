import numpy as np
import pytest

import pfkit
from tests.studies.harmonics.cases import CORPUS, codes, impedance, in_parallel, radial

H = 7


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({}, lambda r, x, z: r),
        ({"harmonic_model": "parallel"}, lambda r, x, z: in_parallel(r, 1j * H * x)),
        ({"harmonic_model": "series"}, lambda r, x, z: z.real + 1j * H * z.imag),
        ({"harmonic_model": "none"}, lambda r, x, z: np.inf),
        ({"harmonic_active": False}, lambda r, x, z: np.inf),
        ({"harmonic_model": "series_quality"}, lambda r, x, z: H * z.imag * (1 / 4 + 1j)),
        ({"harmonic_model": "parallel_quality"}, lambda r, x, z: in_parallel(4 * H * x, 1j * H * x)),
        ({"harmonic_model": "ieee_skin"}, lambda r, x, z: in_parallel(r, 1j * H * x) / 1.6),
        ({"harmonic_model": "cigre_passive"}, lambda r, x, z: z.real * H**0.5 + 1j * H * z.imag),
        ({"harmonic_model": "cigre"}, lambda r, x, z: in_parallel(2.5 + 0.1825j * H, 2.5j * H / 2.61)),
        ({"motor_fraction": 0.25}, lambda r, x, z: in_parallel(r / 0.75, 1j * H * 0.2 / 0.1)),
    ],
)
def test_load_models(columns, expected):
    net = radial()
    net.loads.append(bus=2, p_mw=40, q_mvar=20, harmonic_quality=4, **columns)
    square = pfkit.solve(net).buses["vm_pu"][1] ** 2
    load = expected(square / 0.4, square / 0.2, square / (0.4 - 0.2j))
    assert impedance(net, 2, H) == pytest.approx(in_parallel(0.2j * H, load))


@pytest.mark.parametrize("va_deg", [0, 17, 40, -110])
@pytest.mark.parametrize(
    ("model", "p_mw", "q_mvar"), [("series_quality", 40, 0), ("parallel_quality", 40, 0), ("cigre", 0, 20)]
)
def test_a_load_of_only_mw_or_only_mvar_is_a_plain_element_at_any_angle(model, p_mw, q_mvar, va_deg):
    net = radial()
    net.buses["va_deg"] = va_deg
    net.loads.append(bus=2, p_mw=p_mw, q_mvar=q_mvar, harmonic_quality=4, harmonic_model=model)
    square = pfkit.solve(net).buses["vm_pu"][1] ** 2
    load = square / 0.4 if p_mw else 1j * H * square / 0.2
    assert impedance(net, 2, H) == pytest.approx(in_parallel(0.2j * H, load))


def test_only_a_grounded_load_is_in_the_zero_sequence():
    net = radial(x_pu=1e-6)
    net.loads.append(bus=2, p_mw=40, connection="grounded_wye")
    net.loads.append(bus=2, id="2", p_mw=40, connection="delta")
    assert impedance(net, 2, 3, sequence="zero") == pytest.approx(in_parallel(1.2j, 2.5))


@pytest.mark.parametrize(
    ("model", "r"),
    [("plain", 0.01), ("ieee", 0.01 * H**0.5), ("cigre", 0.02 * H**0.5), ("curve", 0.01 * H**0.5)],
)
def test_generator_models_on_the_machine_base(model, r):
    net = radial(source_x=0.4)
    net.generators.set(0, base_mva=200, r1_pu=0.02, harmonic_model=model)
    assert impedance(net, 1, H) == pytest.approx(r + 0.2j * H)


TAN_PSI = np.exp(0.693 + 0.796 * np.log(50) - 0.0421 * np.log(50) ** 2)


@pytest.mark.parametrize(
    ("model", "z"),
    [
        ("default", 0.01 + 0.7j),
        ("electra_167", 0.1 / TAN_PSI + in_parallel(0.7j, TAN_PSI)),
        ("electra_164", 0.01 + in_parallel(0.7j, 8)),
        ("ieee_399", 0.01 * H**1.15 + 0.7j),
        ("arrillaga", 0.01 * H**0.5 + 0.7j),
        ("funk", 0.01 * (1 + 0.2 * 6**1.5) + 0.7j),
        ("curve", 0.03 + 0.63j),
    ],
)
def test_transformer_models(model, z):
    net = radial(in_service=False)
    net.transformers.append(
        from_bus=1, to_bus=2, r_pu=0.01, x_pu=0.1, base12_mva=50, harmonic_model=model, impedance_curve="A"
    )
    net.impedance_curves.append(name="A", order=13, r_factor=5, l_factor=0.8)
    assert impedance(net, 2, H) == pytest.approx(0.7j + z)


def test_skin_effect_doubles_the_resistance_at_its_order():
    net = radial(r_pu=0.02, r0_pu=0.05, doubling_order=9, doubling_order0=3)
    assert impedance(net, 2, 9).real == pytest.approx(0.04)
    assert impedance(net, 2, 1).real == pytest.approx(0.02)
    assert impedance(net, 2, 3, sequence="zero").real == pytest.approx(0.1)
    assert impedance(net, 2, 9, skin_effect=False).real == pytest.approx(0.02)


def test_a_long_line_is_the_limit_of_many_sections():
    whole, sections, count = radial(r_pu=0.01, charging_pu=0.2), radial(in_service=False), 200
    for k in range(count):
        if k:
            sections.buses.append(number=10 + k)
        ends = {"from_bus": 10 + k if k else 1, "to_bus": 11 + k if k < count - 1 else 2}
        sections.lines.append(**ends, r_pu=0.01 / count, x_pu=0.1 / count, charging_pu=0.2 / count)
    assert impedance(whole, 2, 11, long_lines=True) == pytest.approx(impedance(sections, 2, 11), rel=1e-4)
    assert impedance(whole, 2, 11) != pytest.approx(impedance(sections, 2, 11), rel=0.05)


def test_a_series_capacitor_falls_with_frequency():
    assert impedance(radial(x_pu=-0.05), 2, 5) == pytest.approx(0.5j - 0.01j)


def test_a_branch_to_neutral_keeps_its_capacitor_and_its_grounding_reactor_apart():
    net = pfkit.read(CORPUS / "pcflo/plant")
    net.lines["in_service"][net.lines.find(to_bus=4)] = False
    net.loads.remove(net.loads["bus"] == 4)
    net.buses["kind"][3] = "swing"
    expected = 0.5 * 3 ** (np.log(2) / np.log(15)) - 200j / 3 + 3 * 2j * 3
    assert impedance(net, 4, 3, sequence="zero") == pytest.approx(expected)


def test_an_induction_machine_is_its_locked_rotor():
    net = radial()
    net.induction_machines.append(
        bus=2, p_set_mw=4, base_mva=5, design=0, ra_pu=0.02, xa_pu=0.1, r1_pu=0.02, x1_pu=0.08
    )
    assert impedance(net, 2, H) == pytest.approx(in_parallel(0.2j * H, 20 * (0.04 + 0.18j * H)))


def test_resonances_of_a_capacitor_and_of_a_filter():
    scan = pfkit.impedance_scan(pfkit.read(CORPUS / "pcflo/semicolons"))
    assert scan.impedances["order"][[0, 1, -1]].tolist() == [1, 1.1, 13]
    assert [(row["bus"], row["order"], row["kind"]) for row in scan.resonances.rows()] == [(2, 5, "parallel")]

    net = radial(r_pu=0.01)
    net.filters.append(bus=2, inductor_x_pu=0.8, capacitor_x_pu=20)
    found = pfkit.impedance_scan(net, 2, np.arange(100, 700) / 100).resonances
    assert found["order"] == pytest.approx([20**0.5, 5], abs=0.01)
    assert found["kind"].tolist() == ["parallel", "series"]


def test_transfer_impedances_and_ohms():
    scan = pfkit.impedance_scan(radial(), [2], [2.5], transfers=True)
    assert scan.transfers["x_pu"] == pytest.approx([0.25, 0.5])
    assert scan.impedances["z_ohm"] == pytest.approx([0.5 * 13.8**2 / 100])
    assert not scan.diagnostics


def test_a_model_without_a_known_formula_is_a_warning():
    net = radial()
    net.loads.append(bus=2, p_mw=10, harmonic_model="area_motor")
    assert "approximated" in codes(pfkit.impedance_scan(net, 2, 5).diagnostics)


@pytest.mark.parametrize(
    "arguments",
    [{"buses": [9]}, {"orders": []}, {"buses": "2"}, {"buses": [1.5]}, {"orders": [0]}, {"orders": [np.nan]},
     {"orders": [[1, 2], [3]]}, {"sequence": "homopolar"}, {"long_lines": "yes"}],
)  # fmt: skip
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(pfkit.PfkitError):
        pfkit.impedance_scan(radial(), **arguments)


@pytest.mark.parametrize("rating", ["nameplate12_mva", "base12_mva", "w1_rate1_mva", "w2_rate1_mva", None])
def test_a_transformer_model_finds_the_rating_or_says_that_it_has_none(rating):
    net = radial()
    net.lines.remove([0])
    sizes = {"base12_mva": 100.0} | ({rating: 1.0} if rating else {})
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, harmonic_model="electra_167", **sizes)
    assert ("missing-data" in codes(pfkit.impedance_scan(net, 2, 5).diagnostics)) == (rating is None)
    if rating:  # At 1 MVA, t is 2.
        assert impedance(net, 2, 5) == pytest.approx(0.5j + 0.05 + in_parallel(0.5j, 2), rel=1e-3)


def test_a_long_line_with_a_coupling_is_named():
    net = radial(charging0_pu=0.1)
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.1, x0_pu=0.3)
    ends = {"first_from_bus": 1, "first_to_bus": 2, "second_from_bus": 1, "second_to_bus": 2}
    net.mutuals.append(**ends, second_circuit="2", x_pu=0.1)
    for long_lines in (False, True):
        scan = pfkit.impedance_scan(net, 2, [3, 9], sequence="zero", long_lines=long_lines)
        assert [d.code for d in scan.diagnostics] == ["approximated"] * long_lines


def test_a_curve_without_its_model_is_named():
    net = radial()
    net.impedance_curves.append(name="C", order=5, l_factor=2.0)
    net.generators["impedance_curve"] = "C"
    assert codes(pfkit.impedance_scan(net, 2, 5).diagnostics) == {"ignored"}


def test_a_filter_with_a_negative_capacitor_is_refused():
    net = radial()
    net.filters.append(bus=2, inductor_x_pu=1.0, capacitor_x_pu=-25.0)
    with pytest.raises(pfkit.PfkitError, match="capacitor_x_pu"):
        pfkit.impedance_scan(net, 2, 5)


def test_a_load_that_delivers_power_is_given_no_resistance_and_says_so():
    net = radial()
    net.loads.append(bus=2, p_mw=-20)
    scan = pfkit.impedance_scan(net, 2, 5)
    assert scan.impedances["r_pu"] == pytest.approx([0], abs=1e-9)
    assert any("delivers active power" in diagnostic.message for diagnostic in scan.diagnostics)
