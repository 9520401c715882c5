"""Draws goodput against SNR and against Doppler: `python -m benchmarks.link_curves FOLDER`."""

import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import click
import numpy as np
from gnuradio import crmoop
from gnuradio.crmoop.blocks import frame_source
from gnuradio.crmoop.flowgraphs.loopback.run import run_loopback
from gnuradio.crmoop.model.scenario import Scenario
from gnuradio.crmoop.modem.adaptation.outlook import Mode
from gnuradio.crmoop.studies.plotting import COLOURS, panels, save

from .length import SMOKE_HELP


class Sweep(NamedTuple):
    """The points of the two curves, and the runs at each. The curve against SNR has the first Doppler."""

    snrs_db: tuple[float, ...]
    dopplers: tuple[float, ...]  # hertz
    seeds: int
    seconds: float  # of air time for each seed


FULL = Sweep((-3, 1, 6, 12, 18, 24, 30, 36), (0.5, 2, 5, 10, 20, 50, 100), seeds=3, seconds=1.5)
SMOKE = Sweep((12,), (0.5,), seeds=1, seconds=0.1)
MOST_LOST = 0.01  # for a fixed mode to count: twice what the adaptive link aims for
#: About half a bit apart, each at the order that suits its rate.
MODES = [Mode(2, rate) for rate in (0.1, 0.15, 0.22, 1 / 3, 0.5, 0.7)]
MODES += [
    Mode(bits, rate) for bits, rates in ((4, (0.5, 0.62, 0.75)), (6, (0.58, 0.67, 0.75))) for rate in rates
]
MODES += [Mode(8, rate) for rate in (0.62, 0.69, 0.75, 0.81)] + [
    Mode(10, rate) for rate in (0.7, 0.77, 0.84, 0.92)
]


class Point(NamedTuple):
    """Means over the seeds, in Mbit/s."""

    shannon: float
    goodput: float
    lost: float


def scenario_at(snr_db: float | None, doppler: float) -> Scenario:
    """`neighbours` at alpha 0. The SNR is a carrier's mean, were the power spread evenly."""
    scenario = crmoop.load_scenario("neighbours", {"transmitter.alpha": 0, "link.doppler": doppler})
    if snr_db is None:
        return scenario
    watts = scenario.transmitter.max_power / len(scenario.waveform.carriers)
    noise = watts * scenario.link.path_gain / 10 ** (snr_db / 10)
    return replace(scenario, link=replace(scenario.link, noise_power=noise))


def measure(scenario: Scenario, sweep: Sweep, mode: Mode | None = None) -> Point:
    """A fixed mode stops at the first seed that puts it out of the running."""
    scenario = replace(scenario, transmitter=replace(scenario.transmitter, open_loop=mode is not None))
    runs = []
    with patch.object(frame_source, "OPEN_LOOP", mode):  # no setting chooses the open loop's mode
        for seed in range(sweep.seeds):
            run = run_loopback(scenario, sweep.seconds, seed).summary()
            lost = 1 - run["packets_received"] / max(run["packets_sent"], 1)
            runs.append((run["shannon_bps"] / 1e6, run["goodput_bps"] / 1e6, lost))
            if mode and sum(lost for *_, lost in runs) > MOST_LOST * sweep.seeds:
                break
    return Point(*np.mean(runs, axis=0).tolist())


def compare(sweep: Sweep, snr_db: float | None, doppler: float) -> tuple[Point, Point | None, Mode | None]:
    """Ours, and with hindsight the fastest fixed mode that loses little. The search goes downwards."""
    scenario = scenario_at(snr_db, doppler)
    ours = measure(scenario, sweep)
    waveform = scenario.waveform
    bits = ours.goodput * 1e6 * waveform.symbol_time / len(waveform.carriers)
    for mode in reversed([mode for mode in MODES if mode.bits * mode.rate < 1.35 * bits + 0.3]):
        if (fixed := measure(scenario, sweep, mode)).lost <= MOST_LOST:
            return ours, fixed, mode
    return ours, None, None


def draw(path: Path, label: str, scale: str, places: tuple[float, ...], results: list) -> None:
    figure, (axes,) = panels(1, 1)
    lines = {
        "Shannon rate": [ours.shannon for ours, _, _ in results],
        "adaptive": [ours.goodput for ours, _, _ in results],
        "best fixed mode": [fixed.goodput if fixed else 0 for _, fixed, _ in results],
    }
    for (name, values), colour, style in zip(lines.items(), COLOURS, ("--", "-", ":"), strict=False):
        axes.plot(places, values, style, color=colour, marker=".", label=name)
    axes.set_xscale(scale)
    axes.set_xticks(places, [f"{place:g}" for place in places])
    axes.set(xlabel=label, ylabel="Mbit/s", ylim=(0, None))
    axes.legend()
    save(figure, path)


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, writable=True, path_type=Path))
@click.option("--smoke", is_flag=True, help=SMOKE_HELP)
def main(folder: Path, smoke: bool) -> None:
    """Write goodput-snr.png and goodput-doppler.png into FOLDER, and print each point as a line of JSON."""
    sweep = SMOKE if smoke else FULL
    folder.mkdir(parents=True, exist_ok=True)  # now, and not after minutes of measuring
    points: list[tuple[float | None, float]] = [(snr_db, sweep.dopplers[0]) for snr_db in sweep.snrs_db]
    points += [(None, doppler) for doppler in sweep.dopplers]
    results = []
    with ProcessPoolExecutor() as pool:
        measured = pool.map(partial(compare, sweep), *zip(*points, strict=True))
        for point, result in zip(points, measured, strict=True):
            print(json.dumps([point, *result]), flush=True)
            results.append(result)
    by_snr = results[: len(sweep.snrs_db)]
    by_doppler = results[len(sweep.snrs_db) :]
    draw(folder / "goodput-snr.png", "mean SNR (dB)", "linear", sweep.snrs_db, by_snr)
    draw(folder / "goodput-doppler.png", "Doppler frequency (Hz)", "log", sweep.dopplers, by_doppler)


if __name__ == "__main__":
    main()
