"""Extended bus names: a bus's name and base voltage in one quoted text, in place of its number."""

import numpy as np

from pfkit.core.arrays import Bools, Floats, Ints, Texts
from pfkit.core.diagnostics import UNKNOWN_BUS, PfkitError, Report, fail
from pfkit.syntax.records import Records

_NAME_WIDTHS = (12, 8)  # Names have eight characters up to revision 29.
_KV_DECIMALS = 2  # The voltage has six characters at most.


class BusNames:
    """Finds buses by extended name, ignoring upper and lower case. The index is built at the first use."""

    def __init__(self, numbers: Ints, names: Texts, base_kv: Floats) -> None:
        self._columns = numbers, names, base_kv
        self._known: dict[tuple[str, float], set[int]] = {}

    def resolve(self, records: Records, field: str, report: Report) -> Ints:
        """The bus numbers of a field that is declared ``or_text``. A minus sign before a name is kept."""
        worded = np.flatnonzero(records.worded(field))
        if not len(worded):
            return records[field]
        numbers = records[field].copy()
        for row, spelling in zip(worded.tolist(), records[worded].spellings(field).tolist(), strict=True):
            name = _unquoted(spelling)
            try:
                numbers[row] = self.number_of(name.removeprefix("-")) * (-1 if name.startswith("-") else 1)
            except PfkitError as error:
                report.add(UNKNOWN_BUS, error.diagnostics[0].message, records.place(row, field))
        return numbers

    def number_of(self, name: str) -> int:
        """The one bus with this extended name. A ``PfkitError`` says if there is none, or several."""
        found = sorted(self._find(name))
        if not found:
            fail(UNKNOWN_BUS, f"expected a bus number, or the name and kV of a bus, found {name!r}")
        if len(found) > 1:
            fail(UNKNOWN_BUS, f"{name!r} fits the buses {', '.join(map(str, found[:5]))}; give the number")
        return found[0]

    def lacks(self, records: Records, field: str) -> Bools:
        """Whether no bus has the extended name that each of these records gives."""
        names = (_unquoted(spelling) for spelling in records.spellings(field).tolist())
        return np.array([not self._find(name.removeprefix("-")) for name in names], bool)

    def _find(self, extended: str) -> set[int]:
        if not self._known:
            for number, name, kv in zip(*(column.tolist() for column in self._columns), strict=True):
                self._known.setdefault(_key(name, kv), set()).add(number)
        # People leave out the blanks that pad the name, so the last word is tried as the voltage too.
        for cut in (*_NAME_WIDTHS, extended.rstrip().rfind(" ")):
            try:
                return self._known[_key(extended[:cut], float(extended[cut:]))]
            except (KeyError, ValueError):
                continue
        return set()


def _unquoted(spelling: str) -> str:
    return spelling[1:-1] if spelling[0] in "'\"" else spelling


def _key(name: str, kv: float) -> tuple[str, float]:
    return name.strip().upper(), round(kv, _KV_DECIMALS)
