"""Runs the compiled examples, each trial in a process of its own: `trials.py FOLDER TRIAL [ARGUMENT]...`"""

import re
import runpy
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, uhd
from graphs import running, wait_for
from plain_fft import band_power, binds, db_over_limit
from PyQt5 import Qt
from scipy.signal.windows import tukey
from virtual_usrp import Recording, device_args, free_address, new_cable

APPLICATION = Qt.QApplication([])
FOLDER = Path(sys.argv[1])


def load(name, **parameters):
    """The flowgraph as its `main` would have it just before the start."""
    module = runpy.run_path(str(FOLDER / f"{name}.py"))
    assert "snippets_init_before_blocks" not in module  # Ubuntu 22.04's GRC would never run it
    graph = module[name](**parameters)
    module["snippets_main_after_init"](graph)
    graph.show()
    return graph


def until(condition):
    wait_for(lambda: APPLICATION.processEvents() or condition(), 90)


def tap(graph, port, sink):
    graph.connect(port, sink)
    return sink


def air_time(graph, antenna, seconds):
    """Let so much more pass. Returns when it began and ended."""
    rate = graph.waveform.samp_rate
    start = antenna.nitems_read(0) / rate
    until(lambda: antenna.nitems_read(0) / rate >= start + seconds)
    return start, start + seconds


def power_at(graph, offset):
    return graph.allocator.allocation.power[np.abs(graph.waveform.offsets - offset).argmin()]


def minimal():
    graph = load("minimal")
    watts = tap(graph, graph.watts, blocks.probe_signal_vf(graph.waveform.fft_len))

    def shows(condition):
        until(lambda: np.allclose(watts.level(), graph.allocator.allocation.power) and condition())

    with running(graph):
        shows(lambda: max(power_at(graph, 250e3), power_at(graph, -125e3)) < power_at(graph, -250e3) / 10)
        graph.set_limit_dbm(-70)
        shows(lambda: power_at(graph, 250e3) > power_at(graph, -250e3) / 2)
        graph.set_echo(0)
        shows(lambda: power_at(graph, -125e3) > power_at(graph, -250e3) / 2)
        graph.set_alpha(0.7)
        shows(lambda: 0 < sum(watts.level()) < 0.2)


def two_way():
    graph = load("two_way")
    antenna, ends = tap(graph, graph.pace_a, blocks.vector_sink_c()), (graph.end_a, graph.end_b)

    def carries():
        before = [end.counts()["packets_received"] for end in ends]
        until(
            lambda: all(
                end.counts()["packets_received"] > n + 50 for end, n in zip(ends, before, strict=True)
            )
        )

    with running(graph):
        carries()
        air_time(graph, antenna, 0.15)
        graph.set_b_sends(False)
        until(lambda: "nothing is heard" in graph.end_a.waiting)
        graph.set_b_sends(True)
        carries()
    assert (
        -1.5
        < db_over_limit(4 * np.array(antenna.data()), graph.waveform, graph.microphone, taper=True).max()
        < 0
    )


def dashboard():
    graph = load("dashboard")
    antenna = tap(graph, graph.pa, blocks.vector_sink_c())
    window = graph.display.qwidget()
    first = graph.microphone
    with running(graph):
        until(lambda: graph.rx.packets_received > 100)
        moved_at = air_time(graph, antenna, 0.2)[1]
        shown = window.figures.text()
        graph.set_position_khz(-80)
        graph.set_limit_dbm(-105)
        until(
            lambda: (
                power_at(graph, -80e3) < 1e-4
                and 0 < graph.allocator.allocation.interference["microphone"] < 4e-14  # 0 while catching up
            )
        )
        air_time(graph, antenna, 0.04)
        moved, received = graph.microphone, graph.rx.packets_received
        after = air_time(graph, antenna, 0.3)
        assert graph.rx.packets_received > received + 20
        air_time(graph, antenna, 0.2)
        settled = air_time(graph, antenna, 0.4)  # the limit is kept at once, but is used only by now
        graph.set_microphone_on(False)
        until(lambda: power_at(graph, -80e3) > 1e-3 and "microphone" not in window.figures.text())
        graph.set_mask_dbm(-30)
        until(
            lambda: (
                graph.display._view.limits[-1] == pytest.approx(-30 + 10 * np.log10(3.90625 / 10), abs=0.01)
            )
        )
        air_time(graph, antenna, 0.04)
        masked = air_time(graph, antenna, 0.1)
        graph.set_microphone_on(True)
        graph.set_cancellation(True)
        until(lambda: graph.display._view.cancelling.any())
        graph.set_policy("uniform")
        until(lambda: np.ptp(graph.allocator.allocation.power[graph.waveform.bins]) == 0)
        graph.set_policy("moop")
        graph.set_alpha(1)
        until(lambda: "Silent: the allocation is all zeros" in window.state.text())
        assert not window.grab().isNull()
        graph.set_alpha(0.999)
        until(lambda: "Only sounding" in window.state.text())

    samples, waveform = np.array(antenna.data()), graph.waveform
    assert (moved.center_freq, moved.limit) == pytest.approx((899.92e6, 10**-13.5), rel=1e-9, abs=0)
    assert db_over_limit(samples, waveform, graph.neighbour, taper=True).max() <= 0
    assert db_over_limit(samples, waveform, first, 0, moved_at, taper=True).max() <= 0
    assert binds(db_over_limit(samples, waveform, first, moved_at - 0.2, moved_at, taper=True))
    assert db_over_limit(samples, waveform, moved, after[0], settled[1], taper=True).max() <= 0
    levels = db_over_limit(samples, waveform, moved, *settled, taper=True)
    assert binds(levels), (levels.min(), levels.max())
    stretch = samples[round(masked[0] * 500e3) :][:50_000] * tukey(50_000, 0.01)
    assert 0.5e-6 < band_power(stretch, 500e3, 175e3, 185e3) <= 1e-6
    figures = re.match(
        r"Goodput (\d\.\d\d) Mbit/s .* Power 2\d\.\d dBm .* microphone at (\d+)% of its", shown
    )
    assert 0.3 < float(figures[1]) < 2 and 30 < int(figures[2]) <= 100, shown
    assert graph.rx.packets_received > 0.8 * graph.tx.packets_sent


def stock_chain():
    graph = load("stock_chain")
    antenna = tap(graph, graph.gap, blocks.vector_sink_c())
    sent, received = (tap(graph, port, blocks.vector_sink_b()) for port in (graph.packets, graph.receiver))
    estimates, user = blocks.message_debug(), graph.neighbour
    graph.msg_connect(graph.taps_to_csi, "csi", estimates, "store")
    with running(graph):
        until(lambda: received.nitems_read(0) >= 96 * 320 and estimates.num_messages() >= 300)
        steady = antenna.nitems_read(0) / graph.waveform.samp_rate
        graph.set_echo(0.2)
        graph.set_alpha(0.9)
        until(lambda: graph.allocator.allocation.total_power < 0.3)
        graph.set_limit_dbm(-115)
        until(lambda: "floor" in graph.allocator.allocation.silent)
        until(lambda: air_time(graph, antenna, 0.1) and not np.any(antenna.data()[-10_000:]))
    packets = np.array(sent.data()[: 96 * 300], np.uint8).reshape(-1, 96)
    delivered = bytes(received.data())
    assert np.mean([packet.tobytes() in delivered for packet in packets]) >= 0.99
    samples = np.array(antenna.data()) * graph.full_scale**0.5
    assert db_over_limit(samples, graph.waveform, user, taper=True).max() <= 0
    assert binds(db_over_limit(samples, graph.waveform, user, 0, steady, taper=True))


def usrp_link(prefix):
    cable, shared = new_cable(), {"freq": 915e6, "gain": 10, "feedback": free_address()}
    rx = load("usrp_rx", device=device_args(cable=cable, speed=0.2), **shared)
    tx = load(
        "usrp_tx", device=device_args(cable=cable, speed=0.2, record=prefix), full_scale_power=0.01, **shared
    )
    recording, user = Recording(prefix), tx.neighbour
    with running(rx), running(tx):
        until(lambda: rx.rx.packets_received >= 40 and recording.count > 150_000)
        until(lambda: rx.goodput_meter.nitems_read(0) and tx.spectrum_plot.nitems_read(0))
        steady = recording.count
        tx.set_limit_dbm(-110)
        tx.set_alpha(0.5)
        until(lambda: 0 < tx.allocator.allocation.interference["neighbour"] < 1e-14)
    assert tuple(recording.bursts()[["rate", "freq", "gain"]][-1]) == (1e6, 915e6, 10)
    assert db_over_limit(recording.samples() * 0.01**0.5, tx.waveform, user, taper=True).max() <= 0
    assert binds(db_over_limit(recording.samples()[:steady] * 0.01**0.5, tx.waveform, user, taper=True))


@contextmanager
def no_radio():
    def refuse(*arguments):
        raise AssertionError(f"a device was opened with {arguments[0]!r}")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(uhd, "usrp_sink", refuse)
        patch.setattr(uhd, "usrp_source", refuse)
        yield


def usrp_refusals():
    for name, more in (("usrp_rx", {}), ("usrp_tx", {"full_scale_power": 0.01})):
        complete = {"device": device_args(), "freq": 915e6, **more}
        with no_radio():
            for missing in complete:
                with pytest.raises(SystemExit, match=missing):
                    load(name, **{key: value for key, value in complete.items() if key != missing})
            with pytest.raises(SystemExit, match="name no device"):
                load(name, **complete | {"device": "num_send_frames=64"})
        for device, complaint in (({"clock": 10.5e6}, "S/s"), ({"tune_step": 457e6}, "914000000 Hz")):
            with pytest.raises(SystemExit, match=complaint):
                load(name, **complete | {"device": device_args(**device), "feedback": free_address()})
    with pytest.raises(SystemExit, match="gain of 60 dB"):
        load("usrp_tx", **complete, gain=70, feedback=free_address())


if __name__ == "__main__":
    globals()[sys.argv[2]](*sys.argv[3:])
