"""Saves a failed trial as JSON and loads it again. In the JSON, each character of a file is one byte."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from pfkit.compiler.registry.catalogue import entries, folder_named
from pfkit.core.diagnostics import BAD_OPTION, BAD_VALUE, UNREADABLE, UNWRITABLE, Place, fail
from pfkit.core.files import write_files
from pfkit.fuzz.generators.records import KnownRecord
from pfkit.fuzz.oracles import ORACLES, Defect
from pfkit.fuzz.trial import Appended, Removed, Trial, TrialEdit

# A case of this version or an earlier one must open in every later release. The tests keep samples.
VERSION_KEY, VERSION = "pfkit_fuzz_case", 1
KEYS = {VERSION_KEY, "message", *(field.name for field in fields(Trial))}


def offending_files(trial: Trial, defect: Defect) -> Mapping[str, bytes]:
    """The files that show the defect: the trial's input, or the files that it produced if it has none."""
    if trial.respelling:
        return {**trial.files, **defect.produced}
    return trial.files if trial.content or trial.beside else defect.produced


def check_folder(folder: Path) -> Path:
    """Fail now if ``folder`` cannot be written, and not at the campaign's end. It is not yet created."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK)):
        fail(UNWRITABLE, "failures need a folder that can be written", Place(str(folder)))
    return folder


def save_case(trial: Trial, defect: Defect, folder: Path) -> Path:
    """Write the JSON case and, for other tools, the offending files. The name has a hash of the input."""
    if trial.oracle == "respelling":
        trial = replace(trial, respelt=defect.produced.get(trial.name, b""))
    stated = {name: value for name, value in asdict(trial).items() if value or name == "revision"}
    stem = f"{trial.format}-{trial.oracle}-{hashlib.sha256(_json(stated)).hexdigest()[:8]}"
    extension = next((e for e in folder_named(trial.format).extensions if e != ".json"), ".txt")
    case = folder / f"{stem}.json"
    files = {case: _json({VERSION_KEY: VERSION, "message": defect.message, **stated})}
    for name, content in offending_files(trial, defect).items():
        files[folder / stem / name if name else folder / f"{stem}{extension}"] = content
    try:
        for path in files:
            path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        fail(UNWRITABLE, f"the folder cannot be made: {error.strerror}", Place(str(folder)))
    write_files(files)
    return case


def _json(saved: Mapping[str, Any]) -> bytes:
    return json.dumps(saved, indent=1, default=lambda content: content.decode("latin-1")).encode() + b"\n"


def load_case(path: Path) -> Trial:
    """The trial in a saved case. A case that this release cannot run gets an error that says why."""
    place = Place(str(path), 1, 1)
    try:
        saved = json.loads(path.read_bytes())
        if saved[VERSION_KEY] > VERSION:
            fail(BAD_VALUE, f"the case is of version {saved[VERSION_KEY]}, which needs a later pfkit", place)
        if unknown := saved.keys() - KEYS:
            fail(BAD_VALUE, f"this pfkit knows no key {min(unknown)!r} in a case; a later one may", place)
        if saved["oracle"] not in ORACLES:
            fail(BAD_VALUE, f"this pfkit has no oracle {saved['oracle']!r}; a later one may", place)
        if saved["format"] not in entries():
            fail(BAD_OPTION, f"the case is of the format {saved['format']!r}; load it with --grammar", place)
        folder_named(saved["format"]).revision(saved.get("revision"))
        return _trial_of(saved)
    except OSError as error:
        fail(UNREADABLE, error.strerror or str(error), Place(str(path)))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        fail(BAD_VALUE, "this is not the .json file of a case that 'pfkit fuzz' saved", place)


def _trial_of(saved: dict[str, Any]) -> Trial:
    stated = {key: _READERS[key](value) if key in _READERS else value for key, value in saved.items()}
    trial = Trial(**{key: value for key, value in stated.items() if key not in (VERSION_KEY, "message")})
    if any(Path(name).name != name or name == ".." for name in trial.files):
        raise ValueError("a file's name leads out of its folder")
    return trial


def _bytes_of(text: str) -> bytes:
    return text.encode("latin-1")


def _records_of(saved: Sequence[dict[str, Any]]) -> list[KnownRecord]:
    return [KnownRecord(each["kind"], dict(each["values"]), _records_of(each["inner"])) for each in saved]


_READERS: dict[str, Callable[[Any], Any]] = {
    "content": _bytes_of,
    "respelt": _bytes_of,
    "beside": lambda files: {name: _bytes_of(text) for name, text in files.items()},
    "records": _records_of,
    "network": lambda equipment: [(table, dict(row)) for table, row in equipment],
    "edit": TrialEdit._make,
    "appended": Appended._make,
    "removed": Removed._make,
}
