"""Small EPC cases, built from records whose fields are given by name."""

import io
from pathlib import Path

import numpy as np

import pfkit

CORPUS = Path(__file__).parents[3] / "corpus" / "epc"

BUSES = """\
1 "A" 230.0 : 0 1.02 1.0 0.0 1 1
2 "B" 230.0 : 1 1.01 1.0 0.0 1 1
3 "C" 115.0 : 2 1.04 1.0 0.0 2 2
4 "D" 13.8 : 1 0.99 1.0 0.0 2 2"""

# The fields after the colon, counted from the description and apart from the declaration.
_BRANCH = "st=1 r=0 x=0.1 b=0 r1 r2 r3 r4 al l ar z gi tf tt _ _ _ nst=1 " + "_ " * 21 + "ohms"
_TRANSFORMER = (
    'st=1 type=1 reg _="" _ table star _="" _ tert _="" _ ar z tbase=100 psr psx=0.1 ptr ptx tsr tsx '
    "vnomp vnoms vnomt anglp gmag bmag r1 r2 r3 r4 aloss tmax=1.1 tmin=0.9 vtmax=1.05 vtmin=0.95 step "
    "tapp=1 tapfp=1 tapfs=1 tapft=1 _ _ _ nst=1 " + "_ " * 20 + "ohms tbasept tbasets angls anglt"
)
_GENERATOR = (
    'st=1 reg _="" _ prf=1 qrf=1 ar z pgen pmax=500 pmin qgen qmax=100 qmin=-100 mbase=100 _ _ _ _ '
    '_ _="" _ _ _="" _ _ _ _ nst=1 ' + "_ " * 25 + "qtab"
)
_SVD = 'st=1 ty reg _="" _ ar z g b bmin bmax vband befmin befmax _ _ _ nst=1 ' + "_ " * 8 + "n1 b1 n2 b2"
_CONVERTER = (
    'st=1 ty md nbridge=2 t_kreg=1 reg _="" _ ar z _ _ idc vdc pac qac p_sched i_sched v_sched i_margin '
    "rcomp vmin_pctl _ vac_base=230 vdc_base=100 alpa alpa_min=5 alpa_max=25 gama gama_min=15 gama_max=25 "
    "vdiode xcomm rtran xtran tran_base=100 tapf_ac=1 tapf_dc=1 tap_ac=1 tap_dc=1 tmin=0.7 tmax=1.3 tstep"
)


def _values(layout, given):
    fields = [field.partition("=") for field in layout.split()]
    assert set(given) <= {name for name, _, _ in fields}
    return " ".join(str(given.get(name, default or 0)) for name, _, default in fields)


def branch(first, second, ck="1", sec=1, **fields):
    return f'{first} ! ! {second} ! ! "{ck}" {sec} "" : {_values(_BRANCH, fields)}'


def transformer(first, second, **fields):
    return f'{first} ! ! {second} ! ! "1" "" : {_values(_TRANSFORMER, fields)}'


def generator(bus, id="1", **fields):
    return f'{bus} ! ! "{id}" "" : {_values(_GENERATOR, fields)}'


def svd(bus, **fields):
    return f'{bus} ! ! "1" "" : {_values(_SVD, fields)}'


def converter(bus, dc_bus, **fields):
    return f'{bus} ! ! {dc_bus} ! ! "1" "" : {_values(_CONVERTER, fields)}'


def text(parameters="sbase 100", bus=BUSES, **groups):
    lines = ["solution parameters", parameters, "!"]
    for kind, records in {"bus": bus, **groups}.items():
        lines += [f"{kind.replace('_', ' ')} data", *([records] if isinstance(records, str) else records)]
    return "\n".join([*lines, "end\n"]).encode()


def read(*arguments, **groups):
    return pfkit.read(text(*arguments, **groups))


def warnings(diagnostics):
    return [(d.code, d.field) for d in diagnostics if d.severity == "warning"]


def rewritten(net, **options):
    """The network as it reads back from EPC, and the losses."""
    file = io.BytesIO()
    losses = pfkit.write(net, file, format="epc", **options)
    return pfkit.read(file.getvalue()), losses


def voltages(buses):
    return buses["vm_pu"] * np.exp(1j * np.radians(buses["va_deg"]))
