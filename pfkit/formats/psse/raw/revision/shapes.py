"""Which revisions the records of a file can belong to.

A line is read with the field names of one revision and then of another, to see which makes sense: a status
has no decimal point, a name has quotes, and a voltage is near 1 pu.
"""

from collections.abc import Iterator

from pfkit.formats.psse.raw.revision.outline import (
    Line,
    LineFields,
    Outline,
    field_names,
    is_quoted,
    number,
    sections_of,
)

REVISIONS = range(23, 37)
_SAMPLED_BUSES = 20
_BUS_TYPES_OF_23 = ("1", "2", "3", "4", "-2")
_STATUSES = ("0", "1")


def fitting_revisions(outline: Outline, *, is_change: bool) -> list[int]:
    """The revisions that the file's records fit, in ascending order.

    Clues are applied from the strongest down. One that would rule out every remaining revision is ignored.
    """
    left = list(REVISIONS)
    for clue in _clues(outline, is_change):
        left = [revision for revision in left if revision in clue] or left
    return left


def _since(revision: int) -> range:
    return range(revision, REVISIONS.stop)


def _until(revision: int) -> range:
    return range(REVISIONS.start, revision + 1)


def has_system_wide_section(outline: Outline) -> bool:
    """Whether the file opens with system-wide data.

    An empty first section is ambiguous: it may also be the bus section of a file that changes no bus.
    """
    if not outline.is_empty(0):
        return any(line[0][:1].isalpha() for line in outline.records(0))
    comment = outline.end_comment(outline.sections[0])
    if outline.stated_revision >= 34 or "SYSTEM" in comment:
        return True
    return "LOAD" not in comment and any(_is_bus_and_not_load(line) for line in outline.records(1))


def _is_bus_and_not_load(line: Line) -> bool:
    load = line.read_as("load", 33)
    return len(load["loadid"]) > len("'ID'") and load["stat"] not in _STATUSES


def _clues(outline: Outline, is_change: bool) -> Iterator[range]:
    """The ranges of revisions that each piece of evidence allows, strongest first."""
    bus_section = int(has_system_wide_section(outline))
    if bus_section:
        yield _since(34)
    buses = outline.records(bus_section, _SAMPLED_BUSES)
    if (shape := _bus_shape(buses) or _shape_by_empty_fields(buses, outline)) is not None:
        yield shape
        if shape == _until(23):
            return
    if is_change:  # Any of its sections may be empty, and any record short.
        return
    # Up to revision 30 the generators stand where the fixed shunts do later.
    shunt_section = bus_section + sections_of(33).index("fixshunt")
    if any(line.is_too_long_for("fixshunt", 36) for line in outline.records(shunt_section)):
        yield _until(30)
        yield from _clues_until_30(outline)
    elif outline.is_empty(shunt_section) or shape == _since(31):
        yield _since(31)
        yield from _clues_since_31(outline, bus_section)


def _is_whole(field: str) -> bool:
    return (number(field) or 0.0).is_integer()


def _is_voltage(field: str) -> bool:
    return 0 <= (number(field) or 0.0) <= 2


def _bus_shape(lines: list[Line]) -> range | None:
    """The revisions that these bus records fit, or None if they do not tell."""
    lines = [line for line in lines if "va" in line.read_as("bus", 33)]
    if not lines:
        return None
    if all(_is_bus_of_23(line) for line in lines):
        return _until(23)
    old, new = all(map(_is_bus_until_30, lines)), all(map(_is_bus_since_31, lines))
    return None if old == new else range(24, 31) if old else _since(31)


def _shape_by_empty_fields(buses: list[Line], outline: Outline) -> range | None:
    """Tell the layout of bus records that are mostly defaults by counting their commas.

    That fails if a spreadsheet has padded every line to the same width, which the header then shows.
    """
    too_wide_for_30 = bool(buses) and all(bus.width > len(field_names("bus", 30)) for bus in buses)
    is_padded = outline.header_width > len(field_names("caseid", 33, "caseid"))
    return _since(31) if too_wide_for_30 and not is_padded else None


def _is_bus_of_23(line: Line) -> bool:
    bus = line.read_as("bus", 23)
    return bus["ide"] in _BUS_TYPES_OF_23 and (is_quoted(bus["name"]) or "." in bus["ql"])


def _is_bus_until_30(line: Line) -> bool:
    bus = line.read_as("bus", 30)
    has_shape = "." not in bus["zone"] and _is_whole(bus["owner"]) and _is_voltage(bus["vm"])
    return has_shape and not line.is_too_long_for("bus", 30)


def _is_bus_since_31(line: Line) -> bool:
    bus = line.read_as("bus", 33)
    if "." in bus["area"] or not all(_is_whole(bus[name]) for name in ("area", "zone", "owner")):
        return False
    if "nvlo" in bus and "evhi" not in bus and "." not in bus["vm"] + bus["nvlo"]:
        return False  # It is as long as a bus of revision 30, and these are its ZONE and OWNER.
    # Four limits after a decimal VM may have any size: PowerFactory writes 9.999 for none.
    has_all_limits = "evlo" in bus and "." in bus["vm"]
    limits = (bus[name] for name in ("nvhi", "nvlo", "evhi", "evlo"))
    return _is_voltage(bus["vm"]) and (has_all_limits or all(map(_is_voltage, limits)))


def _first_quoted(record: LineFields) -> str | None:
    """The name of the first quoted field after the bus, which may be a quoted name itself."""
    return next((name for name, field in record.items() if name != "ibus" and is_quoted(field)), None)


def _clues_until_30(outline: Outline) -> Iterator[range]:
    """Evidence that separates revisions 24 to 30, from the first record of several sections."""
    section = sections_of(30).index
    # Up to revision 27 a branch has RATIO and ANGLE, which put its status two places later.
    for line in outline.records(section("acline")):
        status_27, status_28 = (line.read_as("acline", revision).get("stat") for revision in (27, 28))
        if status_27 is None:
            if status_28 in _STATUSES:
                yield _since(28)
        elif ("." in status_27) != ("." in (status_28 or "")):
            yield _since(28) if "." in status_27 else _until(27)
    # Revision 28 has transformers of several lines in place of the adjustment records.
    lines = outline.records(section("transformer"), 2)
    impedances = [line.read_as("transformer", 28, "impedances") for line in lines[1:]]
    if any("." in second["r1_2"] or "r2_3" not in second for second in impedances):
        yield _since(28)
    elif lines and "." in lines[0].read_as("xfradjust", 27)["rma"]:
        yield _until(27)
    for line in outline.records(section("vscdc")):
        yield _since(29) if is_quoted(line.read_as("vscdc", 29)["name"]) else _until(28)
    for line in outline.records(section("swshunt")):
        device_name_at = _first_quoted(line.read_as("swshunt", 30))
        if device_name_at in ("rmpct", "rmidnt"):  # Only revision 29 may leave RMPCT out.
            yield range(29, 30) if device_name_at == "rmpct" else _since(29)
    if any(line.is_too_long_for("facts", 29) for line in outline.records(section("facts"))):
        yield _since(30)


def _clues_since_31(outline: Outline, bus_section: int) -> Iterator[range]:
    """Evidence that separates revisions 31 to 36, from the first generator, branch and switched shunt.

    Sections are counted as in revision 33. Revision 36 has its droop curves where 33 has its generators.
    """
    generator_section, branch_section, switched_shunt_section = (
        bus_section + sections_of(33).index(kind) for kind in ("generator", "acline", "swshunt")
    )
    generators, branches = outline.records(generator_section), outline.records(branch_section)
    if outline.is_empty(generator_section):
        no_rating_sets = outline.is_empty(branch_section + 1)
        if bus_section and any(_is_generator_and_not_branch(line, no_rating_sets) for line in branches):
            yield _since(36)
        return
    for line in generators:
        if is_quoted(line.read_as("voltagedroop", 36)["name"]):
            yield _since(36)
            return
        yield _until(35)
        # Revision 35 puts NREG before MBASE, which moves STAT to the place of RMPCT.
        in_35 = line.read_as("generator", 35)
        if (number(line.read_as("generator", 34)["rmpct"]) or 0) > 1:
            yield _until(34)
        elif in_35["nreg"] == "0" and in_35["stat"] in _STATUSES:
            yield _since(35)
    for line in branches:
        name = line.read_as("acline", 34)["name"]
        if is_quoted(name) or number(name) is not None:
            yield _since(34) if is_quoted(name) else _until(33)
    for line in outline.records(switched_shunt_section):  # Revision 32 adds ADJM and STAT.
        if _first_quoted(line.read_as("swshunt", 31)) == "rmidnt":
            yield _until(31)
        elif _first_quoted(line.read_as("swshunt", 32)) == "rmidnt":
            yield _since(32)


def _is_generator_and_not_branch(line: Line, next_section_is_empty: bool) -> bool:
    """A generator has its identifier and PG where a branch has its second bus and its circuit."""
    generator = line.read_as("generator", 36)
    if is_quoted(generator["pg"]):
        return False
    return "." in generator["pg"] or (is_quoted(generator["machid"]) and next_section_is_empty)
