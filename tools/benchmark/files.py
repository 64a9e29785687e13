"""Reading and writing."""

from functools import partial

import numpy as np
import powerio
from inputs import LARGE, matpower_file
from pypower.idx_brch import BR_X
from pypower.idx_bus import BUS_I, PD, VM
from pypower.idx_gen import PG
from timing import Row, agree, faster, race, seconds

import pfkit


def _agree_with_ppc(net, ppc):
    agree("bus numbers", net.buses["number"], ppc["bus"][:, BUS_I], 0)
    agree("stored voltages", net.buses["vm_pu"], ppc["bus"][:, VM], 1e-6)
    agree("loads", net.loads["p_mw"][net.loads["in_service"]].sum(), ppc["bus"][:, PD].sum(), 1e-3)
    agree("generators", np.sort(net.generators["p_mw"]), np.sort(ppc["gen"][:, PG]), 1e-6)
    reactances = np.concatenate([net.lines["x_pu"], net.transformers["x_pu"]])
    agree("reactances", np.sort(reactances), np.sort(ppc["branch"][:, BR_X]), 1e-6)


def _powerio_network(path):
    return powerio.parse(path).value


def read(inputs, options):
    for label, extension in (("RAW", ".raw"), ("EPC", ".epc"), ("MATPOWER", ".m")):
        path = inputs.file(LARGE, extension)
        readers = {"pfkit": pfkit.read, "powerio": _powerio_network}
        times, nets = race({name: partial(partial, f, path) for name, f in readers.items()}, options.rounds)
        _agree_with_ppc(nets["pfkit"], nets["powerio"].to_ppc())
        yield faster(f"Read ACTIVSg70k as {label}, {path.stat().st_size / 1e6:.0f} MB", times, 4)


def formats(inputs, options):
    extensions = {"RAW": ".raw", "IPF cards": ".pfc", "RAWX": ".rawx", "AUX": ".aux"}
    paths = {label: inputs.file(LARGE, extension) for label, extension in extensions.items()}
    times, nets = race({label: partial(partial, pfkit.read, p) for label, p in paths.items()}, options.rounds)
    speed = {label: path.stat().st_size / 1e6 / times[label] for label, path in paths.items()}
    for label in ("IPF cards", "RAWX", "AUX"):
        agree("bus counts", len(nets[label].buses), len(nets["RAW"].buses), 0)
        loads = [nets[name].loads["p_mw"].sum() for name in (label, "RAW")]
        agree("loads", *loads, loads[1] * 1e-4)  # Cards hold few digits.
        ratio = speed[label] / speed["RAW"]
        yield Row(
            f"Read ACTIVSg70k as {label}, {paths[label].stat().st_size / 1e6:.0f} MB",
            f"{seconds(times[label])}, {speed[label]:.0f} MB/s",
            f"RAW {speed['RAW']:.0f} MB/s",
            f"{ratio:.2f} of RAW's rate",
            "0.5",
            ratio >= 0.5,
        )


def write(inputs, options):
    """Both start from the MATPOWER file, since powerio only echoes a case in its own format."""
    net, module = pfkit.read(matpower_file(LARGE)), powerio.parse(matpower_file(LARGE))
    ours, theirs = inputs.folder / "by-pfkit.raw", inputs.folder / "by-powerio.raw"

    def into(path, work):
        path.unlink(missing_ok=True)
        return work

    entrants = {
        "pfkit": lambda: into(ours, lambda: pfkit.write(net, ours, revision=33)),
        "powerio": lambda: into(theirs, lambda: powerio.emit(module, "psse33", theirs)),
    }
    times, _ = race(entrants, options.rounds)
    _agree_with_ppc(pfkit.read(theirs), _powerio_network(ours).to_ppc())
    yield faster("Write ACTIVSg70k as RAW 33", times, 1)
