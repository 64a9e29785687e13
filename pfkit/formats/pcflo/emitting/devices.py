"""Loads with a spectrum as PCFLO's nonlinear devices, and their spectra as SPECTRA."""

import numpy as np

from pfkit.formats.pcflo import codes
from pfkit.formats.values import pair
from pfkit.network.identity import occurrences
from pfkit.network.lookup import matching_rows
from pfkit.network.model import Network, add_rows, at_rows
from pfkit.network.schema.harmonics import BUILT_IN_SPECTRA
from pfkit.network.spectra import cosine_angles
from pfkit.syntax.arrays import TEXT
from pfkit.syntax.codes import APPROXIMATED, DROPPED, RENAMED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, concatenate, peek


def take_devices(net: Network, report: Report) -> tuple[Table, Table]:
    """Move one device a bus out of ``net.loads``. Gives their fields with a column ``bus``, and SPECTRA."""
    types, spectra = _spectra(net.spectra, report)
    loads = net.loads
    named = matching_rows([peek(loads, "current_spectrum")], [np.array(list(types), TEXT)])
    device_type = at_rows(np.array(list(types.values())), named, 0)
    taken = (device_type > 0) & peek(loads, "harmonic_active")
    taken[taken] = occurrences(peek(loads, "bus")[taken]) == 0
    devices = loads[taken]
    loads.remove(taken)
    model = peek(devices, "harmonic_model")
    message = "a nonlinear device has no impedance"
    report.rows(DROPPED, devices, (model != "none") & (model != "default"), message, "harmonic_model")

    load = pair(devices, "p_mw", "q_mvar")
    generation = pair(devices, "distributed_p_mw", "distributed_q_mvar") * peek(
        devices, "distributed_in_service"
    )
    leading = np.where(load.real != 0, load, generation)
    q_per_p = np.divide(leading.imag, leading.real, out=np.zeros(len(devices)), where=leading.real != 0)
    left_mvar = (load - generation).imag - (load - generation).real * q_per_p
    left = np.abs(left_mvar) > 1e-9
    message = "the reactive power that a power factor cannot give becomes a linear load, with no harmonics"
    report.rows(APPROXIMATED, devices, left, message, "q_mvar")
    add_rows(loads, devices[left], bus=devices["bus"][left], q_mvar=left_mvar[left])
    fields = {
        "bus": devices["bus"],
        "nonlinear_p_gen": generation.real,
        "nonlinear_p_load": load.real,
        "power_factor": np.where(q_per_p < 0, -1, 1) / np.hypot(1, q_per_p),
        "device_type": device_type[taken],
        "device_shift": devices["device_shift_deg"],
    }
    return Table(fields), spectra


def _spectra(spectra: Table, report: Report) -> tuple[dict[str, int], Table]:
    """The device type of each name, and the records of those that are not built in."""
    order, current = peek(spectra, "order"), peek(spectra, "quantity") == "current"
    held = current & (peek(spectra, "unit") != "a") & (order == np.round(order))
    report.rows(DROPPED, spectra, ~held, "the format holds only currents at whole orders, and not in amperes")
    names = list(dict.fromkeys(peek(spectra, "name")[held].tolist()))
    own = {name: number for number in codes.USER_TYPES if (name := codes.SPECTRUM_NAMES[number]) in names}
    free = (number for number in codes.USER_TYPES if number not in own.values())
    others = dict(zip((name for name in names if name not in own), free, strict=False))
    defined = peek(spectra, "name")[current].tolist()
    types = {name: number for number, name in enumerate(BUILT_IN_SPECTRA, 1) if name not in defined}
    records = []
    for name in names:
        terms = spectra[held & (peek(spectra, "name") == name)]
        if name in own or name in others:
            types[name] = (own | others)[name]
            records.append(_terms(terms, types[name]))
        else:
            report.add(
                DROPPED, f"the format holds only {len(codes.USER_TYPES)} spectra", terms.place(0), len(terms)
            )
        if name in others:
            report.add(RENAMED, f"the spectrum {name!r} becomes type {types[name]}", terms.place(0, "name"))
    return types | {"": 0}, concatenate(records) if records else Table()


def _terms(spectrum: Table, device_type: int) -> Table:
    """A relative spectrum must open with a fundamental of 1 at 0 degrees, and no other may have one."""
    order, angle, relative = spectrum["order"], cosine_angles(spectrum), spectrum["unit"][0] == "percent"
    angle = angle - order * angle[order == 1][:1].sum()
    terms = np.array([order, spectrum["magnitude"] / (100 if relative else 1), codes.wrapped(angle)])
    terms = np.column_stack([*([[1, 1, 0]] if relative else []), terms[:, order != 1]])
    columns = dict(zip(("order", "magnitude", "angle"), terms, strict=True))
    return Table(columns | {"series": "COS", "device_type": device_type})
