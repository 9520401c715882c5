"""gr-dtv's television beside our link."""

import json
import os
import re
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from gnuradio import blocks, gr
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.cli.loopback import loopback
from gnuradio.crmoop.flowgraphs.loopback import Loopback
from gnuradio.crmoop.flowgraphs.loopback.victim import victims_of
from graphs import wait_for

# EN 300 744: 504 coded bytes a symbol, in packets of 204, at 8/7 of 2 MHz with a guard of 1/8.
PACKETS_A_SECOND = 504 / 204 * 2e6 * 8 / 7 / 2304


def test_protected_it_loses_nothing_and_what_its_filter_passes_is_at_its_limit(tmp_path):
    scenario = load_scenario("television")
    summary = Loopback(scenario, 0.12, record=tmp_path / "air").run().summary()
    tv, user = summary["receivers"]["tv"], scenario.primary_users[0]
    assert tv["packets_received"] == tv["packets_sent"] == pytest.approx(0.12 * PACKETS_A_SECOND, abs=1)
    assert summary["packets_received"] > 50

    samples = np.fromfile(tmp_path / "air.sigmf-data", "<c8")
    offsets = np.abs(np.fft.fftfreq(len(samples), 1 / 5e6) - 1.25e6)
    gains = 10 ** (np.interp(offsets, [1e6, 1.1e6, 1.5e6, 2e6], [0, -6, -40, -60]) / 10)
    heard = np.abs(np.fft.fft(samples) / len(samples)) ** 2 @ gains * user.coupling
    assert 0.7 < heard / user.limit < 1
    assert summary["primary_users"]["tv"]["measured_w"] / heard == pytest.approx(1, rel=0.02)


def test_ignored_it_loses_its_stream():
    table = CliRunner().invoke(loopback, ["television", "--ignore=tv", "--duration=0.04"]).stdout
    assert re.search(r"tv +-105.0 dBm +- .* OVER THE LIMIT \(ignored\)", table)
    assert re.search(r"tv \(dvb-t\) +-85.0 dBm +99 +\d +\d+ LOST", table)


def test_ctrl_c_counts_no_packet_that_was_under_way_as_lost(tmp_path):
    data = tmp_path / "air.sigmf-data"
    command = [sys.executable, "-m", "gnuradio.crmoop", "loopback", "television", "--json"]
    command += ["--duration=600", "--record", tmp_path / "air"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            wait_for(lambda: data.exists() and data.stat().st_size > 1e6)
            os.killpg(process.pid, signal.SIGINT)
            summary = json.loads(process.communicate(timeout=30)[0])
        finally:
            process.kill()
    tv = summary["receivers"]["tv"]
    assert process.returncode == 130
    assert tv["packets_received"] == tv["packets_sent"] <= summary["duration_s"] * PACKETS_A_SECOND + 1


def test_it_fails_where_white_noise_should_fail_it_and_only_while_it_is_on_the_air():
    """Its signal is 20 dB over its limit. Noise at the limit leaves 17 dB; at 4.2 times it, 12.8 dB."""
    scenario = load_scenario("television", {"primary_users.tv.selectivity": None})
    tv = scenario.primary_users[0]
    users = [
        replace(tv, limit=tv.limit / 4.2),
        replace(tv, name="late", limit=tv.limit / 9, on_air=[(0.1, 1)]),
    ]
    noise = np.random.default_rng(0).standard_normal(1_500_000, np.float32).view(np.complex64)
    noise *= np.sqrt(tv.limit / tv.coupling * 5 / 2 / 2)
    noise[500_000:] /= 3

    def receptions(users):
        graph, source = gr.top_block(), blocks.vector_source_c(noise)
        victims = victims_of(replace(scenario, primary_users=users), 0, lambda: 0.15)
        try:
            for victim in victims:
                graph.connect(source, victim.sink)
                victim.start()
            graph.run()
            assert all(victim.wait(100) and not victim.failure for victim in victims)
        finally:
            for victim in victims:
                victim.stop()
        return [victim.reception()[2:] for victim in victims]

    edge, late = receptions(users)
    assert late == (122, 122)
    assert edge[0] == 368 and 130 < edge[1] < 360
    assert receptions(users[:1]) == [edge]


def test_a_receiver_that_dies_ends_the_run_with_its_reason(monkeypatch):
    monkeypatch.setattr(
        "gnuradio.crmoop.flowgraphs.loopback.victim._PROGRAM", "raise SystemExit('no picture')"
    )
    with pytest.raises(OSError, match="'tv' has ended: no picture"):
        Loopback(load_scenario("television"), 60).run()


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"center_freq": 602e6}, "beyond the samples. Raise samp_rate to 6 MHz"),
        ({"bandwidth": 1e3}, "at least 25000 Hz"),
        ({"limit": 0}, "limit is 0 W"),
    ],
)
def test_a_band_that_cannot_be_simulated_is_refused(change, cause):
    scenario = load_scenario("television")
    with pytest.raises(ValueError, match=f"'tv' cannot be simulated: .*{cause}"):
        Loopback(replace(scenario, primary_users=[replace(scenario.primary_users[0], **change)]))


def test_a_gnuradio_without_gr_dtv_is_refused_and_so_is_an_unknown_name(monkeypatch):
    monkeypatch.setitem(sys.modules, "gnuradio.dtv", None)
    with pytest.raises(ValueError, match="'tv' needs gr-dtv"):
        Loopback(load_scenario("television"))
    with pytest.raises(ValueError, match="cannot ignore 'tv'.*upper"):
        Loopback(load_scenario("neighbours"), ignore=["tv"])
