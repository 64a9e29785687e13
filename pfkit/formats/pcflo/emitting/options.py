"""OPTIONS: the title, and the study that the network asks for."""

from collections import Counter
from typing import Any

import numpy as np

from pfkit.formats.equivalents import report_settings
from pfkit.formats.pcflo import codes
from pfkit.formats.spreadsheets import as_text_cells
from pfkit.network.model import Network
from pfkit.network.schema.harmonics import SCAN_BUSES
from pfkit.network.settings import Settings
from pfkit.syntax.arrays import TEXT
from pfkit.syntax.codes import APPROXIMATED, DROPPED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

# The manual's own values.
_ITERATION = {
    "ordering": 2,
    "gauss_seidel": "T",
    "gauss_mismatch": 0.5,
    "acceleration": 1.2,
    "update_cap": 0.005,
    "tolerance": 5e-6,
}
_LOAD_MODELS = {"default": 1, "resistive": 1, "parallel": 2, "ieee_parallel": 2, "none": 4}
_LOAD_MODELS |= dict.fromkeys(("plain", "series", "ieee_series"), 3)


def option_records(net: Network, report: Report) -> dict[str, Table]:
    study: dict[str, Any] = net.studies.row(0) if len(net.studies) else {"kind": "loadflow"}
    report.rows(DROPPED, net.studies, np.arange(1, len(net.studies)), "a case asks for only one study")
    disabled = {flag: control not in net.settings.controls for flag, control in codes.DISABLING_FLAGS.items()}
    kind, fields = "loadflow", _ITERATION | {flag: _flag(value) for flag, value in disabled.items()}
    fields |= {f"output_area{k}": 0 for k in range(1, 6)}
    if study["kind"] == "short_circuit":
        kind, fields = "short_circuit", {"ordering": 2, "neighbours_only": _flag(study["diagonal_only"])}
    elif study["kind"] != "loadflow":
        kind, fields = (
            "harmonics",
            _ITERATION | {"highest_order": study["highest_order"]} | _load_model(net, report),
        )
    if study["kind"] == "impedance_scan":
        kind, fields = "scan", fields | {name: max(study[name], 0) for name in SCAN_BUSES}
        fields |= {"lowest_order": study["lowest_order"], "steps": study["steps_per_order"]}
        fields |= {"diagonal_only": _flag(study["diagonal_only"])}
    # Only a load flow's options can turn controls off. Phase shifters that are off are written as fixed.
    always = frozenset(() if kind == "loadflow" else codes.DISABLING_FLAGS.values())
    report_settings(net, Settings(controls=(codes.CONTROLS & net.settings.controls) | always), report)
    if kind in ("loadflow", "short_circuit"):
        modelled = (peek(net.loads, "harmonic_model") != "default") | (peek(net.loads, "motor_fraction") != 0)
        report.rows(DROPPED, net.loads, modelled, "only a harmonic study's options hold it", "harmonic_model")
    return {"title": Table({"title": [_title(net.title)]}), kind: Table({k: [v] for k, v in fields.items()})}


def _flag(value: bool) -> str:
    return "T" if value else "F"


def _title(title: str) -> str:
    """One quoted cell, so that no separator in it can start a formula. A colon first would make a comment."""
    cell = str(as_text_cells(np.array([" ".join(title.split()).lstrip(': "') or "Untitled"], TEXT))[0])
    return '"' + cell.replace('"', '""') + '"'


def _load_model(net: Network, report: Report) -> dict[str, Any]:
    """All linear loads have one model, so the commonest is written."""
    loads = net.loads
    own = [_LOAD_MODELS.get(model, 0) for model in peek(loads, "harmonic_model").tolist()]
    fractions = peek(loads, "motor_fraction")
    model = next((code for code, _ in Counter(own).most_common() if code), 1)
    fraction = next((value for value, _ in Counter(fractions.tolist()).most_common()), 0.0)
    differs = (np.array(own) != model) | (fractions != fraction)
    report.rows(APPROXIMATED, loads, differs, "it gets the one model that all loads have", "harmonic_model")
    return {"load_model": model, "motor_fraction": fraction, "doubling": 0}
