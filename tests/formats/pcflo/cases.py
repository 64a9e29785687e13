from pathlib import Path

import pytest

import pfkit

CORPUS = Path(__file__).parents[3] / "corpus" / "pcflo"
CASES = ("valley", "plant", "faults", "semicolons")
BUSES = "1,North,1,0,0,0,0,1.0\n2,Mill,3,0,0,50,20\n"
LINE = "1,2,1,0.01,0.1\n"


def read(folder, bdat=BUSES, ldat=LINE, **more):
    for name, text in {"bdat": bdat, "ldat": ldat, **more}.items():
        (folder / f"{name.upper()}.CSV").write_bytes(text.encode())
    return pfkit.read(folder)


def refusal(action, *arguments, **options):
    with pytest.raises(pfkit.PfkitError) as caught:
        action(*arguments, **options)
    return caught.value.diagnostics[0]


def contents(net):
    return repr({name: table.rows() for name, table in net.tables.items()})
