"""The scenario that these tests use, radios for it, and a plain FFT to judge them by."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.flowgraphs.radio import backends
from gnuradio.crmoop.flowgraphs.radio.settings import RadioSettings
from gnuradio.crmoop.flowgraphs.radio.usrp import Radio
from virtual_usrp import device_args, soapy_args

BENCH = Path(__file__).with_name("bench.yml")
SCENARIO = load_scenario(BENCH)
FULL_SCALE = 2e-3  # watts: 13 dB over the scenario's max_power


def open_radio(transmit=True, waveform=SCENARIO.waveform, device=None, **settings):
    settings = {"center_freq": waveform.center_freq, "gain_db": 10} | settings
    return Radio(RadioSettings(device_args(**device or {}), **settings), waveform, transmit=transmit)


def settings_for(backend, device=None, **settings):
    arguments = (soapy_args if backend == "soapy" else device_args)(**device or {})
    settings = {"center_freq": SCENARIO.waveform.center_freq, "gain_db": 10} | settings
    return RadioSettings(arguments, backend=backend, **settings)


def open_soapy(transmit=True, waveform=SCENARIO.waveform, device=None, **settings):
    return backends.open_radio(settings_for("soapy", device, **settings), waveform, transmit=transmit)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


@contextmanager
def running(end):
    """Runs a transmitter or a receiver on a thread, and raises what it raised."""
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(end.run)
        try:
            wait_for(lambda: end.elapsed or run.done())
            yield end
        finally:
            end.interrupt()
            run.result(30)


def interference(samples, user, rate, freq, full_scale=FULL_SCALE):
    """Mean watts at `user` from `samples`, which leave at this rate and frequency."""
    spectrum = np.abs(np.fft.fft(samples.astype(complex))) ** 2 / len(samples) ** 2
    inside = np.abs(freq + np.fft.fftfreq(len(samples), 1 / rate) - user.center_freq) <= user.bandwidth / 2
    return spectrum[inside].sum() * full_scale * user.coupling


def shares_of_limit(recording, user, start=0, stop=None, tuning=None):
    """For each 100 ms that the device emitted, 10 ms apart, at the device's own rate and frequency.

    It notes those at the end of a burst. Until there is one, give their `tuning`.
    """
    last = tuning or recording.bursts()[-1]
    samples, window = recording.samples()[start:stop], round(0.1 * last["rate"])
    starts = range(0, len(samples) - window + 1, window // 10)
    watts = [interference(samples[at : at + window], user, last["rate"], last["freq"]) for at in starts]
    return np.array(watts) / user.limit
