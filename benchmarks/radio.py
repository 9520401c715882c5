"""`radio tx` and `radio rx` on the virtual device, at full speed and each by itself.

It needs what `./gr-crmoop test` installs. The device's own work takes a share of the same cores.
"""

import gc
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.flowgraphs.radio.rx import UsrpReceiver
from gnuradio.crmoop.flowgraphs.radio.tx import UsrpTransmitter
from gnuradio.crmoop.model.scenario import Scenario

from .length import Length
from .report import Row
from .rigs import FULL_SCALE, MIC, IdealReceiver, post

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

try:
    from flowgraphs.radio.bench import interference, open_radio, open_soapy, running, wait_for
    from virtual_usrp import CLEAN_EDGES, N2XX_BUFFER, Recording, build_driver, free_address, new_cable
except ImportError as error:
    raise click.ClickException(f"radio needs the test tools. Run ./gr-crmoop test once ({error})") from None

_RATES = (40e6, 25e6, 20e6, 16e6, 12.5e6, 10e6, 8e6, 6.25e6, 5e6, 4e6, 2.5e6, 1e6)
_TV_RATE = 8e6  # what a 6 MHz channel needs
_NOISE = 1e-7  # watts a subcarrier: an SNR of about 24 dB over 376 of them, as on `tv-channel`
_SETTLING = 1.0  # seconds for the link to come up, which do not count
_LEAST_ON_AIR = 0.98  # of the time. A late host leaves gaps between bursts, and those are no underflows
_DRIVER_BUFFER = 0.05  # seconds by which a receiver may fall behind, before a real driver would overflow
_LEAST_DELIVERED = 0.9  # of an estimate: the run ends anywhere in the recording, which starts with soundings
_PLAYED = 0.5  # seconds of frames that the receiver hears again and again
_PROMISED_REACTION = 0.02
_WATCHED = 0.1  # seconds for which a new user stays, and for which it then stays away
_POLL = 1e-3


def _scenario(rate: float) -> Scenario:
    """The waveform of `tv-channel` at this rate, between two users whose limits bind."""
    scenario = crmoop.load_scenario("tv-channel")
    waveform = replace(scenario.waveform, samp_rate=rate)
    users = tuple(
        crmoop.PrimaryUser(name, 1e-13, 90, waveform.center_freq + offset * rate, 0.1 * rate)
        for name, offset in (("lower", -0.42), ("upper", 0.42))
    )
    return replace(scenario, waveform=waveform, primary_users=users, masks=())


def _close_earlier_radios() -> None:
    """Here, since gr-uhd aborts if the collector frees its sink on a block's thread that is being stopped."""
    gc.collect()


@contextmanager
def _transmitting(scenario: Scenario, **device: object) -> Iterator[UsrpTransmitter]:
    _close_earlier_radios()
    waveform = scenario.waveform
    radio = open_radio(True, waveform, {"clock": waveform.samp_rate} | CLEAN_EDGES | device)
    tx = UsrpTransmitter(scenario, radio, free_address(), full_scale_power=2 * FULL_SCALE, seed=0)
    receiver = IdealReceiver(waveform, _NOISE)
    tx.graph.msg_connect(tx.chain.tx, "ready", receiver, "ready")
    tx.graph.msg_connect(receiver, "feedback", tx.chain.tx, "feedback")
    with running(tx):
        wait_for(lambda: tx.chain.tx.packets_sent)
        yield tx


def _leads(samples: Callable[[], int], rate: float, seconds: float) -> Iterator[float]:
    """Several times a second: how far the samples are ahead of the clock, in seconds."""
    start, first = time.monotonic(), samples()
    while time.monotonic() < start + seconds:
        time.sleep(0.05)
        yield (samples() - first) / rate - (time.monotonic() - start)


def _tx_holds(rate: float, seconds: float, scenario: Scenario | None = None) -> bool:
    with _transmitting(scenario or _scenario(rate), strict=1, buffer=N2XX_BUFFER) as tx:
        time.sleep(_SETTLING)
        before = tx.tally.underflows
        return all(
            -lead <= (1 - _LEAST_ON_AIR) * seconds and tx.tally.underflows == before
            for lead in _leads(lambda: tx.meter.samples, rate, seconds)
        )


def _rx_holds(rate: float, seconds: float) -> bool:
    scenario = _scenario(rate)
    with tempfile.TemporaryDirectory() as folder:
        recording = Recording(Path(folder) / "frames")
        with _transmitting(scenario, record=recording.prefix) as tx:
            wait_for(lambda: recording.count > _PLAYED * rate)
        packets_a_sample = tx.chain.tx.packets_sent / recording.count
        device, player = {"clock": rate, "cable": new_cable()}, gr.top_block()
        rx = UsrpReceiver(open_radio(False, scenario.waveform, device), free_address())
        deep = device | CLEAN_EDGES | {"buffer": 8 * N2XX_BUFFER}  # so that the player is never late
        sender = open_soapy(True, scenario.waveform, deep, center_freq=scenario.waveform.center_freq)
        frames = blocks.file_source(gr.sizeof_gr_complex, f"{recording.prefix}.cf32", True)
        player.connect(frames, sender.block)
        with running(rx):
            player.start()
            time.sleep(_SETTLING)
            taken = _leads(lambda: rx.radio.block.nitems_written(0), rate, seconds)
            keeps_up = all(-lead <= _DRIVER_BUFFER for lead in taken)
            player.stop()
            player.wait()
    return keeps_up and rx.count.packets >= _LEAST_DELIVERED * packets_a_sample * rx.meter.samples


def _rate_row(end: str, holds: Callable[[float, float], bool], rates: Sequence[float], seconds: float) -> Row:
    rate = next((rate for rate in rates if holds(rate, seconds)), 0)
    what, result = f"`radio {end}` holds for {seconds:g} s", f"{rate / _TV_RATE:.2f}×"
    return Row(what, f"{rate / 1e6:g} MS/s", "a TV channel's 8 MS/s", result, "1×", rate >= _TV_RATE)


def _masked_row(seconds: float) -> Row:
    holds = _tx_holds(_TV_RATE, seconds, crmoop.load_scenario("tv-channel"))
    what = f"`radio tx` under the FCC mask, for {seconds:g} s"
    return Row(what, "8 MS/s", "", "holds" if holds else "falls behind", "holds", holds)


def _watch(given: Recording, seconds: float) -> np.ndarray:
    """Rows of the seconds since now, and the samples that the device had been given by then."""
    start, log = time.perf_counter(), []
    while not log or log[-1][0] < seconds:
        time.sleep(_POLL)
        count = given.count
        log.append((time.perf_counter() - start, count))
    return np.array(log)


def _reactions(count: int) -> Iterator[float]:
    """From each `pu` message until the device has the last burst that is too loud for it.

    That is in samples or by the clock, whichever is more. The device's own buffer comes on top.
    """
    scenario, user = crmoop.load_scenario("neighbours"), crmoop.PrimaryUser(**MIC)
    rate, freq = scenario.waveform.samp_rate, scenario.waveform.center_freq
    arrivals, rng = [], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        emitted = Recording(Path(folder) / "emitted")
        given = emitted.given
        with _transmitting(scenario, record=emitted.prefix) as tx:
            time.sleep(_SETTLING)
            for _ in range(count):
                time.sleep(_WATCHED * rng.uniform(1, 1.2))
                told = given.count
                post(tx.chain.allocator, "pu", messages.user(user, active=True))
                arrivals.append((told, _watch(given, _WATCHED)))
                post(tx.chain.allocator, "pu", messages.user(user, active=False))
        ends, samples = given.bursts()["end"], given.samples()
    for told, log in arrivals:
        loud = [
            end
            for start, end in zip(ends, ends[1:], strict=False)
            if told - _WATCHED * rate / 2 < end and start < log[-1, 1]
            if interference(samples[start:end], user, rate, freq, 2 * FULL_SCALE) > 3 * user.limit
        ]
        if not loud:
            raise RuntimeError("the band was quiet before its user came, so the delay means nothing")
        yield max((loud[-1] - told) / rate, np.append(log[log[:, 1] >= loud[-1], 0], np.inf)[0])


def _reaction_row(count: int) -> Row:
    delays = np.array(list(_reactions(count)))
    ours, worst = f"{np.median(delays) * 1e3:.1f} ms median", f"{delays.max() * 1e3:.1f} ms"
    what = "`pu` message to the last old sample, on a radio"
    return Row(what, ours, "", f"{worst}, the worst of {count}", "20 ms", delays.max() <= _PROMISED_REACTION)


def run(length: Length) -> list[Row]:
    seconds = length.pick(full=10, quick=2, smoke=0.1)
    trials = length.pick(full=50, quick=10, smoke=1)
    rates = length.pick(full=_RATES, quick=_RATES, smoke=_RATES[-1:])
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(build_driver(Path(folder) / "driver"))
        rows = [
            _reaction_row(trials),
            _rate_row("tx", _tx_holds, rates, seconds),
            _masked_row(seconds),
            _rate_row("rx", _rx_holds, rates, seconds),
        ]
        _close_earlier_radios()
    return rows
