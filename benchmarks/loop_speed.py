"""Wall time of the loop, against the vendor's routines and against the array's size."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from multiprocessing.managers import BaseManager

import numpy as np
from kronbeam.controller import Controller, connect
from kronbeam.drivers import load_array
from kronbeam.sim_backend import SimulatedArray, Twin

from .support import SOURCE_HZ, Figures, calibration_scene, peak_bytes, real_board, rms, scene, tone
from .twin import boresight_error_deg
from .vendor import Vendor


class _Rig:
    """The twin, for a process of its own: its work must not count as the client's."""

    def __init__(self, delay_s: float) -> None:
        self._twin = Twin(scene=calibration_scene(real_board(1)), delay_s=delay_s)

    def uris(self) -> tuple[str, str]:
        return self._twin.uri, self._twin.sdr_uri

    def show(self, angle_deg: float) -> None:
        self._twin.scene = scene(tone(angle_deg, 30))

    def counts(self) -> np.ndarray:
        return np.array([self._twin.requests[command] for command in ("READBUF", "WRITE")])

    def beam_error_deg(self) -> float:
        return boresight_error_deg(self._twin)


class _Apart(BaseManager):
    pass


_Apart.register("Rig", _Rig)


@contextmanager
def _rig(delay_s: float) -> Iterator[_Rig]:
    with _Apart() as manager:
        yield manager.Rig(delay_s)


def _cost(rig: _Rig, work: Callable[[], object]) -> tuple[object, np.ndarray]:
    """The result; and the wall time, this process's CPU time, the buffer reads and the writes."""
    before = np.array([time.perf_counter(), time.process_time(), *rig.counts()])
    result = work()
    return result, np.array([time.perf_counter(), time.process_time(), *rig.counts()]) - before


def _trial(rig: _Rig, calibrate: Callable[[], object], find: Callable[[], float], draws: int) -> Figures:
    _, calibration = _cost(rig, calibrate)
    beam_error_deg, errors_deg, costs = rig.beam_error_deg(), [], []
    for angle_deg in np.random.default_rng(0).uniform(-50, 50, draws):
        rig.show(angle_deg)
        found_deg, cost = _cost(rig, find)
        errors_deg.append(found_deg - angle_deg)
        costs.append(cost)
    figures = {"calibration beam error, deg": beam_error_deg, "scan error, deg": rms(errors_deg)}
    for name, cost in (("calibration", calibration), ("scan", np.median(costs, 0))):
        figures |= {f"{name} {unit}": v for unit, v in zip(("s", "CPU s", "reads", "writes"), cost.tolist())}
    return figures


def against_vendor(draws: int = 12) -> Figures:
    """Start-up is left out on both sides. Our CPU time includes pyadi-iio's and libiio's."""
    figures = {}
    for delay_ms in (0, 2):
        with _rig(delay_ms / 1000) as rig, closing(Vendor(*rig.uris(), SOURCE_HZ)) as vendor:
            theirs = _trial(rig, vendor.calibrate, vendor.sweep, draws)
        with _rig(delay_ms / 1000) as rig:
            uri, sdr_uri = rig.uris()
            with connect("phaser", uri=uri, sdr_uri=sdr_uri, frequency_hz=SOURCE_HZ) as ours:
                ours.scan()  # loads SciPy
                found = _trial(rig, ours.calibrate, lambda ours=ours: ours.scan().sources[0].angle_deg, draws)
        own = {f"vendor {name}": value for name, value in theirs.items() if "CPU" not in name}
        own |= {f"our {name}": value for name, value in found.items() if "CPU" not in name}
        own |= {
            f"{name}, times faster": theirs[f"{name} s"] / found[f"{name} s"]
            for name in ("calibration", "scan")
        }
        own["calibration without the sleeps, times faster"] = (theirs["calibration s"] - 17) / found[
            "calibration s"
        ]
        own["our CPU share"] = (found["calibration CPU s"] + found["scan CPU s"]) / (
            found["calibration s"] + found["scan s"]
        )
        figures |= {f"{delay_ms} ms, {name}": value for name, value in own.items()}
    return figures


def large_loop() -> Figures:
    """Calibration aside, the loop on `sim-mmwave`. A full scan is N/4 captures of 4N codes, so N²."""
    figures = {}
    for elements in (128, 320, 640, 1280):
        array = load_array("sim-mmwave").model_copy(update={"elements": elements})
        Controller(SimulatedArray(array)).run()
        started = time.perf_counter()
        outcome = Controller(SimulatedArray(array)).run()
        figures[f"N={elements}, s"] = time.perf_counter() - started
        figures[f"N={elements}, peak MB"] = peak_bytes(Controller(SimulatedArray(array)).run) / 1e6
        figures[f"N={elements}, captures"] = outcome.captures
        figures[f"N={elements}, paths found of 10"] = len(outcome.scan.sources)
    return figures
