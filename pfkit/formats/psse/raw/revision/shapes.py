"""Which revisions the records of a file can belong to."""

from collections.abc import Iterator

from pfkit.formats.psse.raw.revision.outline import Outline, is_quoted, number

REVISIONS = range(23, 37)
_SAMPLE = 20


def fitting_revisions(outline: Outline, *, is_change: bool) -> list[int]:
    """Each clue narrows the choice, unless it contradicts all that the earlier and stronger ones left."""
    left = list(REVISIONS)
    for clue in _clues(outline, is_change):
        left = [revision for revision in left if revision in clue] or left
    return left


def _since(revision: int) -> range:
    return range(revision, REVISIONS.stop)


def _until(revision: int) -> range:
    return range(REVISIONS.start, revision + 1)


def has_system_wide_section(outline: Outline) -> bool:
    if outline.is_empty(0):
        following = outline.records(1)
        looks_like_bus = bool(following) and len(following[0]) > 1 and len(following[0][1]) > len("'ID'")
        announced = outline.stated_revision >= 34 or "SYSTEM" in outline.end_comment(outline.sections[0])
        return looks_like_bus or announced
    return any(fields[0][:1].isalpha() for fields in outline.records(0) if fields)


def _clues(outline: Outline, is_change: bool) -> Iterator[range]:
    buses = int(has_system_wide_section(outline))
    if buses:
        yield _since(34)
    if (shape := _bus_shape(outline.records(buses, _SAMPLE))) is not None:
        yield shape
        if shape == _until(23):
            return
    if is_change:  # Any of its sections may be empty, and any record short.
        return
    third = outline.records(buses + 2)
    if third and len(third[0]) > 6:  # Too long for a fixed shunt, so it is a generator.
        yield _until(30)
        yield from _old_clues(outline)
    elif outline.is_empty(buses + 2) or shape == _since(31):
        yield _since(31)
        yield from _new_clues(outline, buses)


def _whole(fields: list[str]) -> bool:
    return all(not field or (number(field) or 0.0).is_integer() for field in fields)


def _voltage(fields: list[str]) -> bool:
    return all(0 <= (number(field) or 0.0) <= 2 for field in fields)


def _limits(bus: list[str]) -> bool:
    """Four limits after a decimal VM may have any size: PowerFactory writes 9.999 for none."""
    return (len(bus) == 13 and "." in bus[7]) or _voltage(bus[9:13])


def _bus_shape(records: list[list[str]]) -> range | None:
    records = [fields for fields in records if len(fields) >= 9]
    if not records:
        return None
    if all(
        f[1] in ("1", "2", "3", "4", "-2") and (any(map(is_quoted, f[9:10])) or "." in f[3]) for f in records
    ):
        return _until(23)
    # Up to revision 30: GL, BL, AREA, ZONE, VM, VA, OWNER. Later: AREA, ZONE, OWNER, VM, VA and four limits.
    old = all(len(f) <= 11 and "." not in f[7] and _whole(f[10:]) and _voltage(f[8:9]) for f in records)
    new = all(_whole(f[4:7]) and _voltage(f[7:8]) and _limits(f) and "." not in f[4] for f in records)
    new = new and not any(len(f) == 11 and "." not in f[7] + f[10] for f in records)
    return None if old == new else range(24, 31) if old else _since(31)


def _first_quoted(fields: list[str], start: int) -> int | None:
    return next((at for at, field in enumerate(fields) if at >= start and is_quoted(field)), None)


def _old_clues(outline: Outline) -> Iterator[range]:
    """The sections are bus, load, generator, branch, transformer, area, two-terminal DC, and then VSC."""
    # A branch with RATIO and ANGLE has its status 16th, and any other has it 14th.
    for fields in outline.records(3):
        if len(fields) >= 16 and ("." in fields[13]) != ("." in fields[15]):
            yield _until(27) if "." in fields[13] else _since(28)
        elif 14 <= len(fields) <= 15 and fields[13] in ("0", "1"):
            yield _since(28)
    block = outline.records(4, 2)
    if len(block) == 2 and block[1] and ("." in block[1][0] or len(block[1]) <= 3):
        yield _since(28)
    elif block and len(block[0]) > 4 and "." in block[0][4]:  # RMA, where a block has the code CW.
        yield _until(27)
    for fields in outline.records(7):
        yield _since(29) if fields and is_quoted(fields[0]) else _until(28)
    for fields in outline.records(8):
        if (at := _first_quoted(fields, 1)) in (5, 6):
            yield range(29, 30) if at == 5 else _since(29)
    for fields in outline.records(15):  # Revision 30 puts RMPCT into a FACTS record.
        if len(fields) > 18:
            yield _since(30)


def _new_clues(outline: Outline, buses: int) -> Iterator[range]:
    fourth = outline.records(buses + 3)
    has_droops = outline.is_empty(buses + 3) or any(f and is_quoted(f[0]) for f in fourth)
    # Revision 36 has its generators next, with MW where a branch has its circuit.
    fifth = outline.records(buses + 4) if buses else []
    has_generators = any("." in "".join(f[2:3]) or outline.is_empty(buses + 5) for f in fifth)
    if fourth or (has_droops and has_generators):
        yield _since(36) if has_droops else _until(35)
    if has_droops:
        return
    for fields in fourth:  # Revision 35 puts NREG before MBASE, which moves STAT to the place of RMPCT.
        if len(fields) > 15 and (number(fields[15]) or 0) > 1:
            yield _until(34)
        elif len(fields) > 15 and fields[8] == "0" and fields[15] in ("0", "1"):
            yield _since(35)
    for fields in outline.records(buses + 4):
        if len(fields) > 6 and (is_quoted(fields[6]) or number(fields[6]) is not None):
            yield _since(34) if is_quoted(fields[6]) else _until(33)
    for fields in outline.records(buses + 16):  # The switched shunts of revisions 31 to 33.
        if (at := _first_quoted(fields, 1)) in (6, 8):
            yield _until(31) if at == 6 else _since(32)
