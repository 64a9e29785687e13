"""Lists all that pfkit supports, one fact on a line. ``python -m tests.surface`` writes ``surface.txt``."""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import shlex
import tempfile
from collections.abc import Mapping
from pathlib import Path

import pfkit
from pfkit.cli import COMMANDS, command_parser, main
from pfkit.core.diagnostics import Report
from pfkit.network.model import CONTROLS
from pfkit.network.schema import SCHEMA
from pfkit.syntax.declaration import FieldOptions
from tools.make_pages import all_codes

LIST = Path(__file__).with_name("surface.txt")
CORPUS = Path(__file__).parents[1] / "corpus"
MODULES = ("pfkit", "pfkit.declare", "pfkit.lowering", "pfkit.fuzz", "pfkit.fuzz.strategies")
# Users get these from pfkit, and do not make them.
NOT_CONSTRUCTED = {
    *("ConvergenceError", "ConversionWarning", "Diagnostic", "Document", "PfkitError", "Solution"),
    *("Failure", "Outcome", "Sample"),
}
PROTOCOLS = ("__bytes__", "__contains__", "__getitem__", "__iter__", "__len__", "__setitem__")
TYPES = {"b": "bool", "i": "int", "u": "int", "f": "float", "c": "complex", "T": "text"}
RUNS = """
solve {corpus}/raw/five_bus.raw
solve {corpus}/raw/five_bus.raw --controls none --max-iterations 1
solve {corpus}/pcflo/faults
info {corpus}/raw/five_bus.raw
check {corpus}/raw/broken_fields.raw
convert {corpus}/raw/five_bus.raw {scratch}/case.m --verify
diff {corpus}/raw/five_bus.raw {corpus}/matpower/five_bus.m
diff {corpus}/raw/five_bus.raw {corpus}/matpower/five_bus.m --solve
contingency {corpus}/raw/five_bus.raw
transfer {corpus}/raw/five_bus.raw --source 1 --sink 3
margin {corpus}/raw/five_bus.raw --each generators
margin {corpus}/raw/five_bus.raw --bus 3 --each generators
batch solve {corpus}/raw/five_bus.raw
batch convert {corpus}/raw/five_bus.raw --to matpower --out {scratch}/out
fault {corpus}/seq/saadat.raw {corpus}/seq/saadat.seq --bus 3
harmonics {corpus}/har/ieee14.raw {corpus}/har/ieee14.har
harmonics {corpus}/har/ieee14.raw {corpus}/har/ieee14.har --scan 3
gic {corpus}/gic/horton.raw {corpus}/gic/horton.gic --solve
opf {corpus}/matpower/five_bus.m
grammar list
grammar show raw bus
grammar test {corpus}/rawx-csv
fuzz cdf --runs 1 --save {scratch}
"""


class Elided:
    def __repr__(self):
        return "..."


def signature(function):
    """Without annotations, which may be reworded."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self" and not name.startswith("_")
    ]
    for k, parameter in enumerate(parameters):
        if isinstance(parameter.default, frozenset):  # Its order changes from run to run.
            parameters[k] = parameter.replace(default=sorted(parameter.default))
        elif " at 0x" in repr(parameter.default) or dataclasses.is_dataclass(parameter.default):
            parameters[k] = parameter.replace(default=Elided())
    return str(inspect.Signature(parameters))


def members(label, thing):
    """The attributes and methods of a class or an object, less those that every exception has."""
    kind = thing if inspect.isclass(thing) else type(thing)
    names = {*dir(thing), *(getattr(kind, "__dataclass_fields__", ()))}
    for name in sorted(names - set(dir(Exception)) - set(dir(tuple) if issubclass(kind, tuple) else ())):
        if not name.startswith("_") or name in PROTOCOLS:
            member = inspect.getattr_static(kind, name, None)
            yield f"{label}.{name}{signature(member) if inspect.isfunction(member) else ''}"


def names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            member, label = getattr(module, name), f"{module.__name__}.{name}"
            if module is not pfkit and name in pfkit.__all__:
                yield f"{label} is pfkit.{name}"
            elif inspect.isclass(member):
                yield label + ("" if name in NOT_CONSTRUCTED else signature(member.__init__))
                yield from members(label, member)
            else:
                yield label + (signature(member) if callable(member) else "")
    yield from (f"field option {name}" for name in FieldOptions.__annotations__)
    for name in ("add", "fail", "raise_errors", "rows"):
        yield f"report.{name}{signature(getattr(Report, name))}"


def contents(label, value):
    """A result's attributes, and the columns of the tables among them."""
    if isinstance(value, pfkit.Table):
        yield from (f"{label}[{name!r}] {TYPES[value[name].dtype.kind]}" for name in value.columns)
        return
    yield from members(label, value)
    for name in (name for name in dir(value) if not name.startswith("_")):
        if isinstance(member := getattr(value, name), pfkit.Table):
            yield from contents(f"{label}.{name}", member)
        elif name == "tables" and isinstance(member, Mapping):
            yield from (f"{label}.tables has {table}" for table in sorted(member))


def results():
    def read(stem, *extensions):
        return pfkit.read(*(CORPUS / f"{stem}.{extension}" for extension in extensions))

    sample = CORPUS / "raw/five_bus.raw"
    document, net = pfkit.parse(sample), pfkit.read(sample)
    faulted, iec = read("seq/saadat", "raw", "seq"), read("iec/iec60909_4", "raw", "seq", "iec")
    distorted = read("har/ieee14", "raw", "har")
    objects = {
        "net": net,
        "net.settings": net.settings,
        "table": net.buses,
        "table.place()": net.buses.place(0),
        "document": document,
        "document[kind]": document["bus"],
        "error": pfkit.PfkitError([]),
        "convergence_error": pfkit.ConvergenceError([], None),
        "conversion_warning": pfkit.ConversionWarning([]),
    }
    for label, value in objects.items():
        yield from members(label, value)
    studies = {
        "solve()": pfkit.solve(net),
        "compare()": pfkit.compare(pfkit.solve(net), pfkit.solve(net)),
        "diff()": pfkit.diff(net, net),
        "contingencies()": pfkit.contingencies(net),
        "ptdf()": pfkit.ptdf(net),
        "lodf()": pfkit.lodf(net),
        "transfer()": pfkit.transfer(net, 1, 3),
        "pv_curve()": pfkit.pv_curve(net),
        "qv_curve()": pfkit.qv_curve(net, 3),
        "batch()": pfkit.batch(sample, "solve"),
        "short_circuit()": pfkit.short_circuit(faulted),
        "short_circuit().at()": pfkit.short_circuit(faulted).at(3),
        "short_circuit(iec60909)": pfkit.short_circuit(iec, method="iec60909"),
        "harmonics()": pfkit.harmonics(distorted),
        "impedance_scan()": pfkit.impedance_scan(distorted, [3], [5.0]),
        "gic()": pfkit.gic(read("gic/horton", "raw", "gic")),
        "opf()": pfkit.opf(read("matpower/five_bus", "m")),
    }
    for label, value in studies.items():
        yield from contents(label, value)


def model():
    for field in dataclasses.fields(pfkit.Network().settings):
        default = sorted(field.default) if isinstance(field.default, frozenset) else field.default
        yield f"net.settings.{field.name} = {default}"
    yield from (f"control {name}" for name in CONTROLS)
    for table, columns in SCHEMA.items():
        for name, column in columns.items():
            yield f"net.{table}[{name!r}] = {column.default!r}"
            yield from (f"net.{table}[{name!r}] may be {choice!r}" for choice in column.choices[1:])


def flags(label, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from flags(f"{label} {name}", subparser)
        elif not isinstance(action, argparse._HelpAction):
            words = [label, "/".join(action.option_strings) or action.metavar or action.dest]
            if action.nargs != 0:
                words.append("|".join(map(str, action.choices or ["VALUE"])))
            if action.nargs or action.default:
                words.append(f"({action.nargs})" if action.nargs else f"(default {action.default})")
            yield " ".join(words)


def commands():
    for name in COMMANDS:
        yield from flags(f"pfkit {name}", command_parser(name))


def json_keys():
    for run in RUNS.strip().splitlines():
        with tempfile.TemporaryDirectory() as scratch:
            words = [word.format(corpus=CORPUS, scratch=scratch) for word in shlex.split(run)]
            with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
                main([*words, "--json"])
        shown = (word for word in run.split() if not word.startswith("{") or "pcflo" in word)
        label = " ".join(shown).replace("{corpus}/", "")
        for key, value in json.loads(out.getvalue()).items():
            yield f"{label} --json: {key}"
            is_table = isinstance(value, list) and value and isinstance(value[0], dict)
            if is_table and (key != "diagnostics" or label == "check"):
                yield from (f"{label} --json: {key}[].{name}" for name in value[0])


def codes():
    return (f"{code.severity}[{code.name}]" for code in all_codes())


def surface():
    sections = {
        "Names": names,
        "What they return": results,
        "The model": model,
        "Flags": commands,
        "JSON keys": json_keys,
        "Diagnostic codes": codes,
    }
    lines = ["# What pfkit supports. docs/contributing.md says how this list may change."]
    for heading, facts in sections.items():
        lines += ["", f"# {heading}", *facts()]
    return lines


if __name__ == "__main__":
    LIST.write_text("\n".join(surface()) + "\n", "utf-8")
