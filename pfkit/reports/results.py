"""What is presented of each study's result: its facts, its tables and the name of its page.

``results_of`` turns a result of the library into ``Results``. The terminal, JSON, CSV and the HTML page are
all made from that, so they agree. Every command imports this module, so it imports no study and no chart
until one is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Floats
from pfkit.core.diagnostics import Diagnostic
from pfkit.core.table import Table, concatenate

if TYPE_CHECKING:
    from pfkit.network.model import Network
    from pfkit.solver.solution import Solution
    from pfkit.studies.contingency import CaseResults
    from pfkit.studies.gic import InducedCurrents
    from pfkit.studies.harmonics import Harmonics, ImpedanceScan
    from pfkit.studies.margins import PvCurve, QvCurve
    from pfkit.studies.opf import Optimum
    from pfkit.studies.sensitivity.factors import OutageFactors, TransferFactors
    from pfkit.studies.sensitivity.transfer import TransferLimits
    from pfkit.studies.short_circuit import Fault, ShortCircuit
    from pfkit.studies.solution_changes import SolutionChanges

PageName = Literal[
    "power_flow",
    "not_converged",
    "contingency",
    "short_circuit",
    "distortion",
    "impedance_scan",
    "opf",
    "gic",
    "transfer",
    "margin",
]

SHOWN_ROWS = 30  # The most rows of a table that the terminal prints without --all.
_LOWEST_FAULT_VOLTAGES = 8
_LEAST_CHANGE = 1e-5  # In any unit. A smaller change between two solutions is not shown.
_BUS_COLUMNS = [
    "number",
    "name",
    "base_kv",
    "vm_pu",
    "va_deg",
    "generation_mw",
    "generation_mvar",
    "load_mw",
    "load_mvar",
]
BRANCH_LABELS = ["from_bus", "from_name", "from_kv", "to_bus", "to_name", "to_kv", "circuit"]
_FLOW_COLUMNS = [*BRANCH_LABELS, "p_from_mw", "q_from_mvar", "loss_mw", "loading_percent"]
LIMIT_COLUMNS = (
    *(
        "limit_mw",
        "from_bus",
        "from_name",
        "from_kv",
        "to_bus",
        "to_name",
        "to_kv",
        "tertiary_bus",
        "winding",
    ),
    *("circuit", "interface", "outage", "flow_mw", "rating_mva", "factor"),
)
_AREA_COLUMNS = ["number", "name", "generation_mw", "load_mw", "loss_mw", "export_mw", "scheduled_export_mw"]
_EXTREME_ROWS = 5
_TRANSFORMER_COLUMNS = ["from_bus", "to_bus", "circuit", "neutral_a", "effective_a", "loss_mvar"]
_DISTORTION_COLUMNS = ["number", "name", "thd_percent", "worst_order", "worst_percent", "thd_limit_percent"]
_BRANCH_COLUMNS = ["kind", "from_bus", "to_bus", "circuit", "current_pu", "rms_pu", "thd_percent"]


@dataclass(frozen=True, kw_only=True)
class Results:
    """Everything that is presented of one run."""

    title: str
    facts: Mapping[str, Any]  # Single values by name. These names and the tables' are the keys of the JSON.
    # Returns every result table by name. It is a function because some tables take time to build.
    tables: Callable[[], Mapping[str, Table]] = dict
    # The tables that a successful run would have given. --out empties their files from an earlier run.
    failed_tables: Callable[[], Mapping[str, Table]] = dict
    shown: Mapping[str, Table] = field(default_factory=dict)  # The most important tables, by heading.
    diagnostics: Sequence[Diagnostic] = ()
    network: Network | None = None  # For the drawing and the limits in a report.
    page: PageName | None = None  # Without one, a report only gives ``verdict`` and the tables in ``shown``.
    verdict: str = ""


def is_result(thing: object) -> bool:
    return type(thing).__name__ in _BY_RESULT_CLASS


def results_of(net: Network, result: object, name: str, **extras: Any) -> Results:
    """Choose the facts, tables and page for the ``result`` of a study of ``net``, a case called ``name``.

    A ``Solution`` may be that of a ``ConvergenceError``. ``extras`` are what the result does not record:

    - ``ShortCircuit`` may have ``faults`` to detail.
    - ``InducedCurrents`` may have the ``solution`` of the power flow with its reactive losses.
    """
    results = _BY_RESULT_CLASS[type(result).__name__](net, result, name, **extras)
    # Reading and the study both report a contingency that cannot be run.
    return replace(results, diagnostics=list(dict.fromkeys(results.diagnostics)))


def _power_flow(net: Network, solution: Solution, name: str) -> Results:
    """The solved state. A power flow that did not converge gives only its iterations and control events."""
    facts: dict[str, object] = {
        "converged": solution.converged,
        "iterations": solution.iterations,
        "max_mismatch_mva": solution.max_mismatch_mva,
        "controls": solution.controls,
    }
    diagnostics = [*net.diagnostics, *solution.diagnostics]
    results = Results(title=f"Power flow of {name}", facts=facts, diagnostics=diagnostics, network=net)
    if not solution.converged:
        return replace(
            results,
            page="not_converged",
            tables=lambda: {"history": solution.history, "events": solution.events},
            failed_tables=lambda: solution.tables,
            shown={"Iterations": solution.history},
        )
    totals = {
        "generation_mw": float(np.nansum(solution.buses["generation_mw"])),
        "load_mw": float(np.nansum(solution.buses["load_mw"])),
        "losses_mw": solution.losses_mw,
    }
    return replace(
        results,
        page="power_flow",
        facts=facts | totals,
        tables=lambda: solution.tables,
        shown=_power_flow_tables(solution),
    )


def _power_flow_tables(solution: Solution) -> dict[str, Table]:
    """The tables to show: all of a small case, and the extremes and violations of a large one."""
    buses = solution.buses[_BUS_COLUMNS]
    if len(buses) <= SHOWN_ROWS:
        shown = {
            "Buses": buses,
            "Lines": solution.lines[_FLOW_COLUMNS],
            "Transformers": solution.transformers[_FLOW_COLUMNS],
        }
    else:
        shown = {
            "Lowest voltages": buses[sorting.argsort(buses["vm_pu"])[:_EXTREME_ROWS]],
            "Highest voltages": buses[sorting.argsort(-buses["vm_pu"])[:_EXTREME_ROWS]],
        }
    shown["Swing units"] = solution.swing_units
    if len(solution.areas) > 1:
        shown["Areas"] = solution.areas[_AREA_COLUMNS]
    return shown | {
        "Overloads": for_reading(solution.overloads),
        "Voltage violations": _without_row_numbers(solution.voltage_violations),
        "Control events": _without_row_numbers(solution.events),
    }


def _solution_changes(net: Network, changes: SolutionChanges, name: str) -> Results:
    """The largest changes of voltage, flow, loading and output. Rows that do not change are not shown."""
    buses, branch = changes.buses, BRANCH_LABELS
    facts: dict[str, float] = {}
    shown = {}
    for heading, table, labels, column in (
        ("Voltages", buses, ["number", "name", "base_kv"], "vm_pu"),
        ("Flows", changes.flows, branch, "p_mw"),
        ("Loadings", changes.loadings, branch, "loading_percent"),
        ("Generators", changes.generators, ["bus", "id"], "p_mw"),
    ):
        first, second, change = (f"{part}_{column}" for part in ("first", "second", "change"))
        size = np.nan_to_num(np.abs(table[change]))
        changed = (size > _LEAST_CHANGE) | (np.isnan(table[first]) != np.isnan(table[second]))
        shown[f"{heading}, by change"] = table[changed][[*labels, first, second, change]]
        facts.setdefault(f"max_{change}", float(size.max(initial=0)))
    in_one = np.isnan(buses["first_vm_pu"]) != np.isnan(buses["second_vm_pu"])
    verdict = (
        f"The largest changes are {facts['max_change_vm_pu']:.4f} pu in a voltage, "
        f"{facts['max_change_p_mw']:,.1f} MW in a flow, and "
        f"{facts['max_change_loading_percent']:,.1f}% of a rating in a loading."
    )
    return Results(
        title=f"Changes from {name}",
        verdict=verdict + f" Buses that are live in only one case: {in_one.sum():,}." * bool(in_one.any()),
        facts=facts | {"buses_live_in_one": int(in_one.sum())},
        tables=lambda: changes.tables,
        shown=shown,
        diagnostics=[*net.diagnostics, *changes.diagnostics],
    )


def _contingency(net: Network, cases: CaseResults, name: str) -> Results:
    """The counts of outages by their outcome, and the violations that they cause."""
    from pfkit.studies.contingency.limits import monitors_everything
    from pfkit.studies.contingency.results import status_counts, violation_counts

    summary, monitoring = cases.summary, cases._problem.monitoring
    # A scenario gives new columns, which no outage does.
    kind = "scenarios" if len(summary) and cases._case_at(0).columns else "outages"
    facts = {
        kind: len(summary),
        **status_counts(summary),
        "with_violations": int(np.count_nonzero(violation_counts(summary))),
        "screened_out": cases.screened_out,
        "partly_monitored": not monitors_everything(cases._problem.net),
        "rating": monitoring.rating,
        "emergency_voltages": monitoring.emergency_voltages,
        "controls": cases.base.controls,
    }
    return Results(
        title=f"{kind.capitalize()} of {name}",
        page="contingency",
        facts=facts,
        tables=lambda: cases.tables,
        shown=_contingency_tables(cases),
        diagnostics=[*net.diagnostics, *cases.diagnostics],
        network=net,
    )


def _contingency_tables(results: CaseResults) -> dict[str, Table]:
    summary = results.summary
    unsolved = (summary["status"] == "diverged") | (summary["status"] == "refused")
    islanded = summary[summary["status"] == "islanded"]
    islanded = largest_first(islanded, islanded["dead_load_mw"] + islanded["dead_generation_mw"])
    return {
        "Overloads in the base case": for_reading(results.base_overloads),
        "Voltage violations in the base case": _without_row_numbers(results.base_voltage_violations),
        "Interface violations in the base case": for_reading(results.base_interface_violations),
        "Ranking by the DC method": ranking_for_reading(results.ranking),
        "Not solved": summary[unsolved][["description", "status", "remark"]],
        "Overloads, new or worse": for_reading(results.overloads),
        "Voltage violations, new or worse": for_reading(results.voltage_violations),
        "Interface violations, new or worse": for_reading(results.interface_violations),
        "Islanding": islanded[["description", "dead_buses", "dead_load_mw", "dead_generation_mw"]],
        "Solved with a warning": summary[~unsolved & (summary["remark"] != "")][["description", "remark"]],
    }


def _short_circuit(net: Network, study: ShortCircuit, name: str, *, faults: Sequence[Fault] = ()) -> Results:
    """The fault levels, and the contributions and voltages of each of the detailed ``faults``."""
    from pfkit.studies.short_circuit.fault_currents import KINDS

    buses, kinds = study.buses, study.kind.split(",")
    several = len(kinds) > 1
    current = "current_ka" if (buses["base_kv"] > 0).all() else "current_pu"
    extra = ["peak_ka"] if current == "current_ka" else []
    sequences = dict.fromkeys(sequence for kind in kinds for sequence in KINDS[kind] if sequence != 2)
    impedances = [f"{part}{sequence}_pu" for sequence in sequences for part in "rx"]
    levels = buses[
        [
            "number",
            "name",
            "base_kv",
            *["kind"] * several,
            current,
            *extra,
            "power_mva",
            "x_over_r",
            *impedances,
        ]
    ]
    shown = {"Faults, by current": largest_first(levels, levels[current])}
    for fault in faults:
        feeding = ["table", "far_bus", "id", current, "ia_deg", "ia_pu", "ib_pu", "ic_pu", "i0_pu"]
        voltages = fault.voltages[["number", "name", "va_pu", "vb_pu", "vc_pu", "v1_pu", "v2_pu", "v0_pu"]]
        lowest = sorting.argsort(np.min([voltages[f"v{phase}_pu"] for phase in "abc"], axis=0), kind="stable")
        which = f"{fault.kind} " * several + f"fault at bus {fault.bus}"
        shown[f"Contributions to the {which}"] = fault.contributions[feeding]
        shown[f"Lowest voltages for the {which}"] = voltages[lowest[:_LOWEST_FAULT_VOLTAGES]]
    facts = {fact: getattr(study, fact) for fact in ("kind", "method", "prefault")}
    facts |= (
        {"reactance": study._reactance}
        if study.method == "classical"
        else {"voltage_factor": study._voltage_factor}
    )
    return Results(
        title=f"Short circuits in {name}",
        page="short_circuit",
        facts=facts | {"fault_r_pu": study.impedance_pu.real, "fault_x_pu": study.impedance_pu.imag},
        tables=lambda: (
            study.tables | {t: _stacked(faults, t) for t in ("contributions", "voltages", "currents")}
        ),
        shown=shown,
        diagnostics=[
            *net.diagnostics,
            *study.diagnostics,
            *dict.fromkeys(d for f in faults for d in f.diagnostics),
        ],
        network=net,
    )


def _stacked(faults: Sequence[Fault], name: str) -> Table:
    """The table ``name`` of every fault as one table, with the faulted bus in its first column."""
    tables = [(fault, getattr(fault, name)) for fault in faults]
    parts = [
        Table(
            {"fault_bus": fault.bus, **{column: table[column] for column in table}, "fault_kind": fault.kind}
        )
        for fault, table in tables
    ]
    return concatenate(parts) if parts else Table()


def _distortion(net: Network, result: Harmonics, name: str) -> Results:
    """The worst THD, with the buses and branches ranked by distortion."""
    buses, branches = largest_first(result.buses, result.buses["thd_percent"]), result.branches
    by_current = largest_first(branches, branches["rms_pu"] ** 2 - branches["current_pu"] ** 2)
    return Results(
        title=f"Harmonic distortion in {name}",
        page="distortion",
        facts={
            "max_thd_percent": float(buses["thd_percent"][0]),
            "max_thd_bus": int(buses["number"][0]),
            "buses_over_ieee519": int(np.count_nonzero(buses["ieee519"] == "exceeded")),
        },
        tables=lambda: result.tables,
        shown={
            "Buses, by voltage distortion": buses[[*_DISTORTION_COLUMNS, "ieee519"]],
            "Branches, by harmonic current": by_current[_BRANCH_COLUMNS],
        },
        diagnostics=[*net.diagnostics, *result.diagnostics],
        network=net,
    )


def _impedance_scan(net: Network, scan: ImpedanceScan, name: str) -> Results:
    shown = {"Resonances": scan.resonances}
    if len(scan.impedances) <= SHOWN_ROWS or not len(scan.resonances):
        shown["Impedances"] = scan.impedances
    return Results(
        title=f"Impedance scan of {name}",
        page="impedance_scan",
        facts={
            "sequence": scan.sequence,
            "points": len(scan.impedances),
            "resonance_count": len(scan.resonances),
        },
        tables=lambda: scan.tables,
        shown=shown,
        diagnostics=[*net.diagnostics, *scan.diagnostics],
        network=net,
    )


def _gic(net: Network, storm: InducedCurrents, name: str, *, solution: Solution | None = None) -> Results:
    """The induced currents, and the ``solution`` of the power flow with their losses if there is one."""
    facts = ("v_per_km", "direction_deg", "worst_direction_deg", "loss_mvar")
    transformers = storm.transformers[[*_TRANSFORMER_COLUMNS, "worst_direction_deg", "worst_effective_a"]]
    results = Results(
        title=f"Geomagnetically induced currents in {name}",
        page="gic",
        facts={fact: getattr(storm, fact) for fact in facts},
        tables=lambda: storm.tables,
        failed_tables=lambda: {"voltages": Table()},
        shown={
            "Substations, by ground current": largest_first(
                storm.substations, np.abs(storm.substations["ground_a"])
            ),
            "Transformers, by effective current": largest_first(transformers, transformers["effective_a"]),
        },
        diagnostics=[*net.diagnostics, *storm.diagnostics],
        network=net,
    )
    return results if solution is None else _with_power_flow(results, solution)


def _opf(net: Network, optimum: Optimum, name: str) -> Results:
    facts = ("method", "minimised", "objective", "losses_mw", "iterations")
    units = optimum.generators
    return Results(
        title=f"Optimal power flow of {name}",
        page="opf",
        facts={"optimal": True} | {fact: getattr(optimum, fact) for fact in facts},
        tables=lambda: optimum.tables,
        shown={
            "Generators, by change of output": largest_first(units, np.abs(units["change_mw"])),
            "Buses, by price": largest_first(optimum.buses, optimum.buses["price_per_mwh"]),
            "Binding limits": _without_row_numbers(network_limits_first(optimum.binding)),
        }
        | _opf_extras(optimum),
        diagnostics=[*net.diagnostics, *optimum.diagnostics],
        network=net,
    )


def _opf_extras(optimum: Optimum) -> dict[str, Table]:
    """The tables that only some options give."""
    shown = {}
    if optimum.adjusted is not None:
        shown["Adjusted settings"] = _without_row_numbers(optimum.adjusted)
    if optimum.exceeded is not None:
        shown["Limits that are exceeded"] = _without_row_numbers(optimum.exceeded)
    if optimum.outages is not None:
        shown["Outages, those not secured first"] = unsecured_first(optimum.outages)
    return shown


def unsecured_first(outages: Table) -> Table:
    """The outages of an optimal power flow: those without constraints, and then the others by loading."""
    return largest_first(outages, np.nan_to_num(outages["max_loading_percent"], nan=np.inf))


def network_limits_first(binding: Table) -> Table:
    """Binding limits in the order of their interest: those of branches, of buses, and then of generators."""
    rank = (binding["to_bus"] < 0).astype(int) + (binding["table"] == "generators")
    return binding[sorting.argsort(rank, kind="stable")]


def _with_power_flow(results: Results, solution: Solution) -> Results:
    results = replace(
        results,
        facts={**results.facts, "converged": solution.converged},
        diagnostics=[*results.diagnostics, *solution.diagnostics],
    )
    if not solution.converged:
        return results
    voltages = solution.buses[["number", "name", "base_kv", "vm_pu", "va_deg"]]
    tables = {**results.tables(), "voltages": voltages}
    lowest = voltages[sorting.argsort(voltages["vm_pu"])[:_EXTREME_ROWS]]
    return replace(results, tables=lambda: tables, shown={**results.shown, "Lowest voltages": lowest})


def _shift_factors(net: Network, result: TransferFactors | OutageFactors, name: str) -> Results:
    """The size of the array, and the largest factor of each branch besides that of its own outage."""
    by_bus = "buses" in result.tables
    branches, columns = result.branches, result.tables["buses" if by_bus else "outages"]
    shown = {}
    if result.factors.size:
        at, known = np.zeros(len(branches), np.int64), np.zeros(len(branches), bool)
        for k, branch in enumerate(branches.rows()):
            size = np.nan_to_num(np.abs(result.factors[k]), nan=-1)
            if not by_bus:
                size[(columns["row"] == branch["row"]) & (columns["table"] == branch["table"])] = -1
            at[k], known[k] = size.argmax(), size.max() >= 0
        labels = {"bus": "number"} if by_bus else {f"outage_{c}": c for c in _naming_columns(columns)}
        table = Table(
            {column: branches[column] for column in _naming_columns(branches)}
            | {label: columns[column][at] for label, column in labels.items()}
            | {"factor": result.factors[np.arange(len(at)), at]}
        )[known]
        shown["The largest factor of each branch"] = largest_first(table, np.abs(table["factor"]))
    by = "bus" if by_bus else "outage"
    verdict = f"The factors by branch and {by} make an array of {len(branches):,} by {len(columns):,}."
    if undefined := int(np.isnan(result.factors[:1]).sum()):
        why = "Buses with no path to a swing bus" if by_bus else "Outages that split the network"
        verdict += f" {why} have no factors, and number {undefined:,}."
    return Results(
        title=f"{'PTDF' if by_bus else 'LODF'} of {name}",
        verdict=verdict,
        facts={"rows": len(branches), "columns": len(columns)},
        tables=lambda: result.tables,
        shown=shown,
        diagnostics=[*net.diagnostics, *result.diagnostics],
    )


def _naming_columns(branches: Table) -> list[str]:
    """The columns that tell branches apart. The windings of a three-winding transformer share their buses."""
    return ["from_bus", "to_bus", *["tertiary_bus", "winding"] * bool(branches["winding"].any()), "circuit"]


def _transfer(net: Network, result: TransferLimits, name: str) -> Results:
    """The limits with and without outages, and the pairs of branch and outage that set them."""
    facts = ("limit_mw", "base_limit_mw", "available_mw", "sink_change", "rating", "outage_rating")

    def brief(table: Table, *hidden: str) -> Table:
        hidden += () if table["winding"].any() else ("tertiary_bus", "winding")
        hidden += () if np.any(table["interface"] != "") else ("interface",)
        return table[[column for column in LIMIT_COLUMNS if column in table and column not in hidden]]

    return Results(
        title=f"Transfer in {name}",
        page="transfer",
        facts={fact: getattr(result, fact) for fact in facts},
        tables=lambda: result.tables,
        shown={
            "Limits in the base case": brief(result.base_limits, "outage"),
            "Limits with the worst outage of each branch": brief(result.limits),
            "Overloads before any transfer": brief(result.overloads),
        },
        diagnostics=[*net.diagnostics, *result.diagnostics],
        network=net,
    )


def _margin(net: Network, result: PvCurve | QvCurve, name: str) -> Results:
    """The margin of the base case and of each outage, and the weakest buses."""
    facts = ("bus", "margin_mvar", "margin_mw", "load_mw", "margin_percent", "ending", "controls")
    margin = result.outages["margin_mw" if "margin_mw" in result.outages else "margin_mvar"]
    return Results(
        title=f"Voltage margin of {name}",
        page="margin",
        facts={fact: getattr(result, fact) for fact in facts if hasattr(result, fact)},
        tables=lambda: result.tables,
        shown={
            "Weakest buses": result.weakest_buses,
            "Outages, by margin": largest_first(result.outages, -np.nan_to_num(margin, nan=-1)),
            "Var sources that reach a limit": _without_row_numbers(result.var_limits),
        },
        diagnostics=[*net.diagnostics, *result.diagnostics],
        network=net,
    )


# The keys are the names of the classes, because importing the classes would load every study.
_BY_RESULT_CLASS: dict[str, Callable[..., Results]] = {
    "Solution": _power_flow,
    "SolutionChanges": _solution_changes,
    "CaseResults": _contingency,
    "ShortCircuit": _short_circuit,
    "Harmonics": _distortion,
    "ImpedanceScan": _impedance_scan,
    "InducedCurrents": _gic,
    "Optimum": _opf,
    "TransferFactors": _shift_factors,
    "OutageFactors": _shift_factors,
    "TransferLimits": _transfer,
    "PvCurve": _margin,
    "QvCurve": _margin,
}


def largest_first(table: Table, size: Floats) -> Table:
    """The rows of ``table`` by falling ``size``. Rows whose size is NaN come last."""
    return table[sorting.argsort(-size, kind="stable")]


def for_reading(violations: Table) -> Table:
    """A table of violations with each bus's name beside its number, and each outage by its description."""
    table = _without_row_numbers(violations)
    first = [column for column in ("table", *BRANCH_LABELS) if column in table]
    return table[[*first, *(column for column in table.columns if column not in (*first, "case_name"))]]


def ranking_for_reading(ranking: Table) -> Table:
    """The ranking of a DC screening, with the branch or interface that sets each outage's place."""
    if not len(ranking):
        return ranking
    texts = [column for column in ("interface", "remark") if np.any(ranking[column] != "")]
    table = ranking[["description", "loading_percent", *BRANCH_LABELS, *texts]]
    table["solved_in_ac"] = ranking["case"] >= 0
    return table


def _without_row_numbers(table: Table) -> Table:
    """The table without its row indices, since a reader knows equipment and cases by name."""
    hidden = ["case", "row"]
    if "node" in table and not table["node"].any():  # No bus section is listed.
        hidden.append("node")
    if "outage" in table and not (table["outage"] != "").any():
        hidden.append("outage")
    return table[[column for column in table.columns if column not in hidden]]
