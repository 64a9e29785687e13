"""Outages with the controls and equipment of real studies, and on two cores."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
from inputs import matpower_file
from solving import phasors
from timing import DisagreementError, Row, agree, faster, race, seconds, timed

import pfkit

_CHECKED_OUTAGES = 25  # Of each study, this many are compared with ``pfkit.solve``.
_PEER_SAMPLE = 10  # pypowsybl solves one outage of this many, and its time is scaled up.
_LARGE_SAMPLE = 4  # Of ACTIVSg10k, one outage of this many is taken.
# pypowsybl stops at 1e-4 pu, and has its own rules for limits, taps and shunts. So the moves of the voltages
# must agree only to this error plus this share of the largest, and this share of the outages may differ more.
_PEER_ERROR_PU, _PEER_ERROR_SHARE, _PEER_DIFFERING = 2e-4, 0.1, 0.1
_USER_FILE_DIFFERING = 0.25  # From a user's file, the two may come to base cases that differ by some percent.
_TAP_STEP_PU, _HALF_BAND_PU = 0.00625, 0.015


def every_branch(net, every):
    in_service = [(t, np.flatnonzero(net.tables[t]["in_service"])) for t in ("lines", "transformers")]
    return [(table, int(row)) for table, rows in in_service for row in rows][::every]


def _study(net, outages, controls, executor=None):
    watch = {"buses": np.arange(0, len(net.buses), len(net.buses) // 40)}
    with ThreadPoolExecutor(1) as one_core:
        return pfkit.contingencies(
            net, outages, controls=controls, watch=watch, executor=executor or one_core
        )


def _check_against_solve(net, results):
    solved = np.flatnonzero(np.isin(results.summary["status"], ["solved", "islanded"]))
    for case in solved[:: max(len(solved) // _CHECKED_OUTAGES, 1)].tolist():
        vm = results.solve(case).buses["vm_pu"][:: len(net.buses) // 40]
        agree(
            "the voltages of pfkit.solve",
            np.nan_to_num(results.watched["buses"]["vm_pu"][case]),
            np.nan_to_num(vm),
            1e-6,
        )


def _rate(count, spent):
    return f"{seconds(spent)}, {count / spent:,.0f} a second"


def with_taps_and_shunts():
    """ACTIVSg2000 with a tap changer on every transformer that feeds only load, and its shunts in steps.

    Each band is centred on the voltage of the base case, so an outage nearby moves the tap or shunt.
    """
    net = pfkit.read(matpower_file("case_ACTIVSg2000"))
    net = pfkit.solve(net, controls="locked").network.copy()
    vm = dict(zip(net.buses["number"].tolist(), net.buses["vm_pu"].tolist(), strict=True))
    regulated = set(net.generators["bus"].tolist())
    for shunt in net.shunts.rows():
        if shunt["bus"] not in regulated and shunt["b_mvar"] and not shunt["g_mw"]:
            regulated.add(shunt["bus"])
            band = {
                "band_min_pu": vm[shunt["bus"]] - _HALF_BAND_PU,
                "band_max_pu": vm[shunt["bus"]] + _HALF_BAND_PU,
            }
            steps = {"block1_steps": 8, "block1_step_mvar": shunt["b_mvar"] / 4}
            net.switched_shunts.append(
                bus=shunt["bus"], mode="discrete", b_mvar=shunt["b_mvar"], **band, **steps
            )
    net.shunts["in_service"] &= ~np.isin(net.shunts["bus"], net.switched_shunts["bus"])
    kv = dict(zip(net.buses["number"].tolist(), net.buses["base_kv"].tolist(), strict=True))
    for row, transformer in enumerate(net.transformers.rows()):
        bus = min(transformer["from_bus"], transformer["to_bus"], key=kv.get)
        if bus not in regulated:
            regulated.add(bus)
            net.transformers.set(
                row,
                w1_control="voltage",
                w1_regulated_bus=bus,
                w1_v_min_pu=vm[bus] - _HALF_BAND_PU,
                w1_v_max_pu=vm[bus] + _HALF_BAND_PU,
                w1_ratio_min_pu=transformer["w1_ratio_pu"] - 16 * _TAP_STEP_PU,
                w1_ratio_max_pu=transformer["w1_ratio_pu"] + 16 * _TAP_STEP_PU,
                w1_ratio_step_pu=_TAP_STEP_PU,
            )
    return net


def _peer_id(net, table, row):
    branch = net.tables[table].row(row)
    return f"{'L' if table == 'lines' else 'T'}-{branch['from_bus']}-{branch['to_bus']}-{branch['circuit']}"


class SecurityAnalysis:
    """pypowsybl's study of a RAW file, from its own solution of the base case, at its default tolerance."""

    def __init__(self, path, **controls):
        import pypowsybl  # It takes seconds to start, and only this race needs it.

        self._security, loadflow = pypowsybl.security, pypowsybl.loadflow
        self._network = pypowsybl.network.load(path)
        self._parameters = loadflow.Parameters(
            **{"distributed_slack": False} | controls,
            voltage_init_mode=loadflow.VoltageInitMode.PREVIOUS_VALUES,
            provider_parameters={
                "generatorsWithZeroMwTargetAreNotStarted": "false",
                # These move a tap or shunt only when it leaves its band, as pfkit does.
                "transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
                "shuntVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
            },
        )
        loadflow.run_ac(self._network, self._parameters)
        self.branches = {name.strip(): name for name in self._network.get_branches().index}
        self._levels = self._network.get_bus_breaker_view_buses()["voltage_level_id"]

    def run(self, names, buses):
        analysis = self._security.create_analysis()
        analysis.add_single_element_contingencies([self.branches[name] for name in names])
        analysis.add_monitored_elements(voltage_level_ids=list({self._levels[f"B{bus}"] for bus in buses}))
        return analysis.run_ac(self._network, self._parameters)

    def voltages(self, result, names, buses):
        """In kV and degrees, with a row for the base case and one for each outage. NaN if it has none."""
        found = result.bus_results.droplevel(["operator_strategy_id", "voltage_level_id"])
        wanted = [(case, f"B{bus}") for case in ["", *map(self.branches.get, names)] for bus in buses]
        found = found[~found.index.duplicated()].reindex(wanted)
        return (found["v_mag"] * np.exp(1j * np.radians(found["v_angle"]))).to_numpy().reshape(-1, len(buses))


def _check_against_peer(results, cases, theirs, most_differing):
    """Compare how far each outage moves the voltages, since the two differ in details of the base case."""
    base = results.base.buses[:: len(results.base.buses) // 40]
    ours = phasors(results.watched["buses"])[cases] / phasors(base)
    ours, theirs = (each[:, 1:] / each[:, :1] - 1 for each in (ours, theirs[1:] / theirs[0]))
    both = np.isfinite(ours).all(axis=1) & np.isfinite(theirs).all(axis=1)
    if both.mean() < 0.8:
        raise DisagreementError(f"only {both.sum()} of {len(both)} outages are solved by both")
    error = np.abs(ours - theirs)[both].max(axis=1)
    allowed = _PEER_ERROR_PU + _PEER_ERROR_SHARE * np.abs(ours)[both].max(axis=1)
    if (differing := (error > allowed).mean()) > most_differing:
        raise DisagreementError(
            f"the voltages of pypowsybl move differently in {differing:.0%} of the outages"
        )


def against_pypowsybl(inputs, options):
    path = options.raw or inputs.made(
        "taps-and-shunts.raw", lambda to: pfkit.write(with_taps_and_shunts(), to, format="raw", revision=33)
    )
    net, most_differing = pfkit.read(path), _USER_FILE_DIFFERING if options.raw else _PEER_DIFFERING
    outages, buses = every_branch(net, options.every), net.buses["number"][:: len(net.buses) // 40]
    stepped = {"transformer_voltage_control_on": True, "shunt_compensator_voltage_control_on": True}
    for label, controls, theirs, target in (
        ("reactive limits", "locked", {}, 20),
        ("distributed slack too", "locked,distributed_slack", {"distributed_slack": True}, 10),
        (
            "limits, taps and switched shunts",
            "locked,voltage_taps,switched_shunts,continuous_shunts",
            stepped,
            15,
        ),
    ):
        peer = SecurityAnalysis(path, **theirs)
        ids = {case: _peer_id(net, *outages[case]).strip() for case in range(0, len(outages), _PEER_SAMPLE)}
        ids = {case: name for case, name in ids.items() if name in peer.branches}
        names = list(ids.values())
        _study(net, outages[:1], controls)
        spent, results = _median_time(partial(_study, net, outages, controls), options.rounds)
        base_s = timed(partial(peer.run, names[:1], buses))[0]
        peer_s, result = timed(partial(peer.run, names, buses))
        peer_s = base_s + (peer_s - base_s) * (len(outages) - 1) / (len(names) - 1)
        _check_against_solve(net, results)
        _check_against_peer(results, list(ids), peer.voltages(result, names, buses), most_differing)
        name = options.raw.name if options.raw else "ACTIVSg2000"
        row = faster(
            f"{len(outages):,} outages of {name} with {label}", {"pfkit": spent, "pypowsybl": peer_s}, target
        )
        yield row._replace(
            ours=f"{_rate(len(outages), spent)}, {results.summary['fast'].mean():.0%} on the fast path"
        )


def _median_time(work, rounds):
    runs = [timed(work) for _ in range(rounds)]
    return float(np.median([spent for spent, _ in runs])), runs[-1][1]


def _share_row(work, studies, outages, options, target):
    """The rate of the second study as a share of that of the first. Each is a network and its controls."""
    entrants = {
        k: partial(partial, _study, net, outages, controls) for k, (net, controls) in enumerate(studies)
    }
    times, results = race(entrants, options.rounds)
    _check_against_solve(studies[1][0], results[1])
    share, ours = (
        times[0] / times[1],
        f"{_rate(len(outages), times[1])}, {results[1].summary['fast'].mean():.0%} on the fast path",
    )
    return Row(
        work,
        ours,
        f"without, {seconds(times[0])}",
        f"{share:.2f} of the rate",
        f"{target:g}",
        share >= target,
    )


def with_limits(inputs, options):
    net = pfkit.read(matpower_file("case_ACTIVSg10k"))
    outages = every_branch(net, _LARGE_SAMPLE * options.every)
    work = f"{len(outages):,} outages of ACTIVSg10k with reactive limits"
    yield _share_row(work, [(net, "none"), (net, "locked")], outages, options, 0.25)


def _with_devices(net):
    """Copies of the network with one device each, at buses of the highest voltage that have no plant."""
    buses = net.buses[~np.isin(net.buses["number"], net.generators["bus"])]
    top = buses["number"][buses["base_kv"] == buses["base_kv"].max()].tolist()
    row = int(np.flatnonzero(np.isin(net.lines["from_bus"], top) & np.isin(net.lines["to_bus"], top))[0])
    first, second = top[len(top) // 3], top[2 * len(top) // 3]
    changed = net.copy()
    changed.dc_systems.append(name="DC")
    changed.dc_lines.append(system="DC", from_dc_bus=1, to_dc_bus=2, r_ohm=10.0)
    bridge = {
        "bridges": 2,
        "commutating_x_ohm": 6.0,
        "ac_base_kv": 500.0,
        "ratio_pu": 0.4,
        "tap_step_pu": 0.0125,
    }
    bridge |= {"tap_min_pu": 0.8, "tap_max_pu": 1.2, "angle_min_deg": 12.0, "angle_max_deg": 22.0}
    ends = (
        {"bus": first, "role": "rectifier", "control": "power", "p_set_mw": 300.0},
        {"bus": second, "role": "inverter", "control": "voltage", "v_set_kv": 500.0},
    )
    for number, converter in enumerate(ends, 1):
        changed.dc_buses.append(system="DC", number=number)
        changed.converters.append(system="DC", dc_bus=number, **bridge, **converter)
    yield "a DC line", changed

    # The others stand between a line and the bus at its end.
    spare, end = int(net.buses["number"].max()) + 1, int(net.lines["from_bus"][row])
    flow = pfkit.solve(net, controls="locked").lines.row(row)
    split = net.copy()
    at_end = net.buses.row(net.buses.find(number=end))
    split.buses.append(number=spare, **{name: at_end[name] for name in ("base_kv", "vm_pu", "va_deg")})
    split.lines.set(row, from_bus=spare)
    changed = split.copy()
    orders = {"p_set_mw": flow["p_from_mw"], "q_set_mvar": flow["q_from_mvar"], "v_set_pu": at_end["vm_pu"]}
    changed.facts.append(
        name="UPFC", from_bus=end, to_bus=spare, series_mode="flow", shunt_max_mva=200.0, **orders
    )
    yield "a FACTS device", changed
    split.switches.append(from_bus=end, to_bus=spare, x_pu=0.0, rate1_mva=2000.0)
    yield "a rated tie", split


def with_devices(inputs, options):
    net = pfkit.read(matpower_file("case_ACTIVSg2000"))
    outages, controls = every_branch(net, options.every), "locked,dc_taps"
    for label, changed in _with_devices(net):
        work = f"{len(outages):,} outages of ACTIVSg2000 with limits and {label}"
        yield _share_row(work, [(net, controls), (changed, controls)], outages, options, 0.7)


@contextmanager
def _dask(workers):
    from distributed import Client

    with Client(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        yield client.get_executor()


def two_cores(inputs, options):
    """In wall time. The workers have started, and have solved a study, before the clock starts."""
    processes = partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))
    kinds = {
        "threads (the default)": ThreadPoolExecutor,
        "processes": processes,
        "a local Dask cluster": _dask,
    }
    for case, every in (("ACTIVSg2000", 1), ("ACTIVSg10k", _LARGE_SAMPLE)):
        net = pfkit.read(matpower_file(f"case_{case}"))
        outages = every_branch(net, every * options.every)
        for kind, make in kinds.items():
            times, results = {1: [], 2: []}, {}
            with make(2) as executor:
                _study(net, outages, "locked", executor)
                for cores in [1, 2] * options.rounds:
                    start = time.perf_counter()
                    results[cores] = _study(net, outages, "locked", executor if cores == 2 else None)
                    times[cores].append(time.perf_counter() - start)
            agree(
                "the voltages",
                *(np.nan_to_num(each.watched["buses"]["vm_pu"]) for each in results.values()),
                1e-12,
            )
            one, two = np.median(times[1]), np.median(times[2])
            work = f"{len(outages):,} outages of {case} with limits, on two {kind}".replace(
                "two a", "two cores of a"
            )
            target = 1.5 if make is ThreadPoolExecutor else 0
            yield Row(
                work,
                _rate(len(outages), two),
                f"one core {seconds(one)}",
                f"{one / two:.2f}x as fast",
                f"{target}x" if target else "",
                one / two >= target,
            )
