"""The faults that measure the fuzzer. Each replaces one piece of text in one file of the source.

They were chosen without regard to what is caught. Do not drop one because it escapes. If the source
changes, move the fault to the same statement in its new form.
"""

from typing import NamedTuple


class Fault(NamedTuple):
    """A mistake, and the format whose campaign should find it."""

    name: str
    format: str
    path: str
    old: str  # Its first occurrence is replaced.
    new: str


def _in(path: str, format: str, *faults: tuple[str, str, str]) -> list[Fault]:
    return [Fault(f"{format}: {name}", format, path, old, new) for name, old, new in faults]


_FORMATS, _RAW = "pfkit/formats", "pfkit/formats/psse/raw"
_FIELD_KERNELS = "pfkit/compiler/runtime/field_kernels.py"

DECLARATIONS = [
    *_in(
        "grammars/raw/branches.py",
        "raw",
        (
            "a line's length is a whole number",
            'real("len", "Length, in the user\'s unit", 0.0)',
            'integer("len", "Length", 0)',
        ),
        (
            "CZ has no code 3",
            'pair base, 3 loss and magnitude",\n            1,\n            choices=(1, 2, 3)',
            'pair base",\n            1,\n            choices=(1, 2)',
        ),
        ("winding 3 depends on the wrong bus", 'only_if="kbus"', 'only_if="jbus"'),
        ("a phase shift is never negative", "limits=(-180, 180)", "limits=(0, 180)"),
    ),
    *_in(
        "grammars/raw/injections.py",
        "raw",
        ("a wrong default of GTAP", '"Step-up ratio", 1.0', '"Step-up ratio", 1.1'),
    ),
    *_in("grammars/raw/format.py", "raw", ("the double quote is no quote", 'quotes="\'\\""', 'quotes="\'"')),
    *_in(
        "grammars/epc/format.py",
        "epc",
        ("fields are printed without a delimiter", 'delimiter=" "', 'delimiter=""'),
    ),
    *_in(
        "grammars/epc/branches.py",
        "epc",
        (
            "a wrong default of the fixed tap",
            'primary; 0 is 1", 1.0, unit="pu"),\n            real("tapfs"',
            'primary; 0 is 1", 1.1, unit="pu"),\n            real("tapfs"',
        ),
    ),
    *_in(
        "grammars/cdf/records.py",
        "cdf",
        ("the reactance has too few columns", 'at(30, 39, real("x"', 'at(30, 32, real("x"'),
    ),
    *_in(
        "grammars/ipf/branches.py", "ipf", ("four implied decimals in place of five", '"pu", 5)', '"pu", 4)')
    ),
    *_in(
        "grammars/cdf/records.py",
        "cdf",
        (
            "a bus's limits have each other's columns",
            'at(91, 98, number("max_limit", "Most Mvar; on type 1, highest voltage in pu"), loose="both"),'
            '\n    at(99, 106, number("min_limit"',
            'at(91, 98, number("min_limit", "Most Mvar; on type 1, highest voltage in pu"), loose="both"),'
            '\n    at(99, 106, number("max_limit"',
        ),
    ),
    *_in(
        "grammars/epc/injections.py",
        "epc",
        ("a bus name is too short", '"Name", "", width=12', '"Name", "", width=8'),
    ),
    *_in(
        "grammars/raw/branches.py",
        "raw",
        ("MET comes a revision late", "metered_end(since=31)", "metered_end(since=32)"),
    ),
    *_in(
        "grammars/epc/devices.py",
        "epc",
        (
            "a converter's rated voltages have each other's places",
            '"vac_base", "Rated voltage of the transformer\'s AC side", unit="kV"),'
            '\n            real("vdc_base"',
            '"vdc_base", "Rated voltage of the transformer\'s AC side", unit="kV"),'
            '\n            real("vac_base"',
        ),
    ),
    *_in(
        "grammars/raw/devices.py",
        "raw",
        ("a wrong default of a converter's tap", 'real("tap", "Tap", 1.0', 'real("tap", "Tap", 1.1'),
    ),
    *_in(
        "grammars/rop/controls.py",
        "rop",
        (
            "a cost's coefficients have each other's places",
            '"costlin", "Coefficient of the output", 0.0),\n            real("costquad"',
            '"costquad", "Coefficient of the output", 0.0),\n            real("costlin"',
        ),
    ),
]

LOWERINGS = [
    *_in(
        f"{_RAW}/lowering/transformers.py",
        "raw",
        (
            "CZ 2 has its bases upside down",
            "context.net.base_mva / base_mva, 1.0",
            "base_mva / context.net.base_mva, 1.0",
        ),
        ("the load loss is read as kW", "r / _WATTS_PER_MW / base_mva", "r / 1e3 / base_mva"),
        ("CM 2 forgets to square NOMV", "context) ** -2", "context) ** -1"),
        ("CM 2 gives a capacitive current", "0.0 - susceptance * to_bus_base", "susceptance * to_bus_base"),
        ("CW 3 ignores NOMV", "_nominal_pu(records, w, of_nominal, context)", "1.0"),
        ("one tap step too many", 'records[f"ntp{w}"] - 1', 'records[f"ntp{w}"]'),
    ),
    *_in(
        f"{_FORMATS}/epc/lowering/branch_records.py",
        "epc",
        ("ohms assume 100 MVA", "kv**2 / base_mva, 1.0", "kv**2 / 100, 1.0"),
        (
            "the fixed tap multiplies",
            "return (tap + self.offset) * self.scale",
            "return tap * (1 + self.offset) * self.scale",
        ),
        ("the magnetising base is ignored", ' * or_else(records["tbase"], base_mva) / base_mva', ""),
        ("the tertiary's ohms use the primary's kV", "base23, tertiary_kv", "base23, primary_kv"),
    ),
    *_in(
        f"{_FORMATS}/epc/lowering/bus_records.py",
        "epc",
        ("a shunt assumes 100 MVA", 'b_mvar=records["b"] * net.base_mva', 'b_mvar=records["b"] * 100'),
    ),
    *_in(
        f"{_FORMATS}/matpower/lowering.py",
        "matpower",
        ("the phase shift has the wrong sign", '"w1_angle_deg": shift', '"w1_angle_deg": -shift'),
        ("a DC line's loss stays in MW", "to_loss_kw=loss_mw * 1000", "to_loss_kw=loss_mw"),
    ),
    *_in(
        f"{_FORMATS}/cdf/lowering.py",
        "cdf",
        ("a shunt's conductance stays in per unit", 'shunts["g"] * net.base_mva', 'shunts["g"]'),
    ),
    *_in(
        f"{_FORMATS}/pcflo/lowering.py",
        "pcflo",
        ("zero-sequence charging stays in percent", 'records["charging0"] / 100', 'records["charging0"]'),
    ),
    *_in(
        f"{_FORMATS}/ipf/lowering/branch_cards.py",
        "ipf",
        ("ratings stay in amperes", "column(name) * to_mva", "column(name)"),
    ),
    *_in(
        f"{_FORMATS}/psse/seq/lowering.py",
        "seq",
        ("a load's susceptance has the wrong sign", "= -records[b][record[at]]", "= records[b][record[at]]"),
    ),
    *_in(
        "grammars/ucte/lowering.py",
        "ucte",
        ("charging is read as millisiemens", "b * 1e-6 * base_ohm", "b * 1e-3 * base_ohm"),
    ),
    *_in(
        f"{_FORMATS}/epc/lowering/device_records.py",
        "epc",
        ("an inductance stays in henries", '1000 * lines["l"]', 'lines["l"]'),
    ),
    *_in(
        f"{_FORMATS}/psse/seq/lowering.py",
        "seq",
        ("a grounding in ohms forgets to square the kV", "kv, 1) ** 2", "kv, 1)"),
    ),
    *_in(
        f"{_FORMATS}/matpower/lowering.py",
        "matpower",
        ("a cost's exponents are one too high", "count[row] - 1 - place", "count[row] - place"),
    ),
    *_in(
        f"{_FORMATS}/epc/lowering/branch_records.py",
        "epc",
        ("charging beside ohms is read as millisiemens", "b * 1e-6 * base_ohm", "b * 1e-3 * base_ohm"),
        ("three windings share the magnetising current as two do", "np.where(three, 1.0, 0.5)", "0.5"),
    ),
    *_in(
        f"{_FORMATS}/ipf/lowering/branch_cards.py",
        "ipf",
        (
            "a Mvar band is not reversed for a tap at the second bus",
            "np.where(moves_second, -1.0, 1.0) * for_mvar",
            "1.0 * for_mvar",
        ),
        ("a tap of unstated side is put at the farther bus", "later, off2 < off1)", "later, off2 > off1)"),
    ),
    *_in(
        f"{_FORMATS}/epc/lowering/device_records.py",
        "epc",
        (
            "the voltage of a DC mode switch stays in per unit",
            'lowest * np.abs(nodes["bkv"][pole])',
            "lowest",
        ),
    ),
]

EMITTERS = [
    *_in(
        f"{_RAW}/columns.py",
        "raw",
        (
            "the metered end is written wrongly",
            "np.where(values > 0.5, 2, 1)",
            "np.where(values > 0.5, 1, 2)",
        ),
        ("YQ keeps its sign in both directions", 'Negated("yq"', 'Link("yq"'),
    ),
    *_in(
        f"{_FORMATS}/common/mapping.py",
        "rawx",
        (
            "every status is written as 1",
            "return values.astype(np.int64)",
            "return np.ones(len(values), np.int64)",
        ),
    ),
    *_in(f"{_RAW}/updating.py", "raw", ("update leaves the angles", 'vm="vm_pu", va="va_deg"', 'vm="vm_pu"')),
    *_in(
        f"{_FORMATS}/epc/emitting/branch_records.py",
        "epc",
        ("impedances stay on the system base", '_pu") * base_mva / net.base_mva', '_pu")'),
        ("taps ignore the rated voltage", " / winding_scale(found[rated_field], bus_kv)", ""),
    ),
    *_in(
        f"{_FORMATS}/matpower/emitting.py",
        "matpower",
        ("a DC line's flow is reversed", '= -lines["from_p_set_mw"]', '= lines["from_p_set_mw"]'),
    ),
    *_in(
        f"{_FORMATS}/pcflo/emitting.py",
        "pcflo",
        ("a spectrum stays in percent", "(100 if relative else 1), lowering", "1, lowering"),
    ),
    *_in(
        f"{_FORMATS}/pcflo/updating.py",
        "pcflo",
        ("update writes nothing", "    edits.apply(document, report)\n", ""),
    ),
    *_in(
        f"{_FORMATS}/ipf/updating.py",
        "ipf",
        (
            "update writes a tap on the wrong base",
            's["w1_ratio_pu"] * cards["kv1"]',
            's["w1_ratio_pu"] * cards["kv2"]',
        ),
    ),
    *_in(
        f"{_FORMATS}/reduction/losses.py",
        "cdf",
        (
            "a dropped column is not reported",
            "if len(lost) and (table.name",
            "if len(lost) > 99 and (table.name",
        ),
    ),
    *_in(
        "grammars/ucte/emitting.py",
        "ucte",
        ("a shunt's Mvar has the wrong sign", '- total(shunts, "b_mvar")', '+ total(shunts, "b_mvar")'),
    ),
    *_in(
        f"{_FORMATS}/cdf/emitting.py",
        "cdf",
        ("a shunt is written on 100 MVA", "b_mvar / net.base_mva", "b_mvar / 100"),
    ),
    *_in(
        f"{_FORMATS}/matpower/emitting.py",
        "matpower",
        ("a DC line's Mvar have the wrong sign", '"qf": -np', '"qf": np'),
    ),
    *_in(
        f"{_FORMATS}/pcflo/updating.py",
        "pcflo",
        ("update counts units that are out of service", ' * peek(units, "in_service")', ""),
    ),
    *_in(
        f"{_FORMATS}/ipf/emitting/dc_cards.py",
        "ipf",
        (
            "a DC line's voltage is taken from its rectifier",
            '(~rectifies * table["v_set_kv"])',
            '(rectifies * table["v_set_kv"])',
        ),
    ),
    *_in(
        f"{_FORMATS}/reduction/injections.py",
        "matpower",
        (
            "parallel paths to ground give siemens",
            "= 1 / np.bincount(into, 1 / path_ohm",
            "= np.bincount(into, 1 / path_ohm",
        ),
    ),
    *_in(
        f"{_FORMATS}/reduction/injections.py",
        "cdf",
        (
            "an export is corrected without squaring the voltage",
            '["admittance_p_mw"] * vm_pu**2',
            '["admittance_p_mw"] * vm_pu',
        ),
    ),
    *_in(
        f"{_RAW}/emitting/tables.py",
        "raw",
        ("one tap position too few", "step, 1.0) + 1, _USUAL", "step, 1.0), _USUAL"),
    ),
    *_in(
        f"{_FORMATS}/reduction/transformers.py",
        "matpower",
        ("a star point's voltage ignores the taps", "in WINDING_BUSES]) / taps", "in WINDING_BUSES])"),
    ),
]

KERNELS = [
    *_in(
        _FIELD_KERNELS,
        "raw",
        ("an exponent loses its sign", "power += exponent_sign * exponent", "power += exponent"),
        (
            "a quoted number loses its last digit",
            "_trim(text, start + 1, end - 1, roles, WHITE)",
            "_trim(text, start + 1, end - 2, roles, WHITE)",
        ),
        (
            "a text loses its last letter",
            "end - 1, roles, WHITE)\n        word,",
            "end - 2, roles, WHITE)\n        word,",
        ),
        (
            "small numbers are rounded twice",
            "mantissa / _POWERS_OF_TEN[-power]",
            "mantissa * (1 / _POWERS_OF_TEN[-power])",
        ),
    ),
    *_in(
        _FIELD_KERNELS,
        "ipf",
        ("implied decimals are ignored", "position - first_digit, -decimals", "position - first_digit, 0"),
        (
            "a short card is read past its end",
            'min(card_start + column["end"], card_end)',
            'card_start + column["end"]',
        ),
    ),
    *_in(
        "pfkit/compiler/runtime/scan_kernel.py",
        "raw",
        ("a count is one too high", '10 * count + byte - ord("0")', '10 * count + byte - ord("0") + 1'),
    ),
    *_in(
        _FIELD_KERNELS,
        "matpower",
        ("a long decimal is not corrected", "sign * (quotient + correction)", "sign * quotient"),
    ),
    *_in(
        "pfkit/syntax/number_kernel.py",
        "epc",
        (
            "a printed number is cut and not rounded",
            "_POWERS_OF_TEN[decimals] + 0.5)",
            "_POWERS_OF_TEN[decimals])",
        ),
    ),
    *_in(
        "pfkit/solver/jacobian_kernels.py",
        "matpower",
        (
            "the power that loads draw has the wrong sign",
            "scheduled[k] + drawn[k]",
            "scheduled[k] - drawn[k]",
        ),
    ),
    *_in(
        _FIELD_KERNELS,
        "raw",
        ("nine digits are taken for a short number", "0 < length <= 8", "0 < length <= 9"),
    ),
]

# Kernels come last, because the file of a kernel is compiled again after each change to it.
FAULTS = {"declarations": DECLARATIONS, "lowerings": LOWERINGS, "emitters": EMITTERS, "kernels": KERNELS}
