import numpy as np
import pytest
from gnuradio import crmoop
from gnuradio.crmoop.blocks import messages
from graphs import post, running, wait_for
from plain_fft import db_over_limit
from stock_chain import CHANNEL, FULL_SCALE, SIZE, WAVEFORM, StockChain

NEIGHBOUR = crmoop.PrimaryUser("neighbour", 3e-14, 100, 900.23e6, 30e3)
FLOOR = 4e-3
GAIN = abs(CHANNEL[WAVEFORM.bins])
TAIL = 4  # packets that push the counted ones through the stock receiver


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # the FFT blocks save their plans there


def started(snr_db=30, users=(NEIGHBOUR,), cancellation=False, **options):
    """`snr_db` is the mean over the carriers, at the full watt spread evenly."""
    noise = np.mean(GAIN**2) / len(GAIN) / 10 ** (snr_db / 10)
    allocator = crmoop.power_allocator(WAVEFORM, 1.0, 0, users, noise, floor=FLOOR, cancellation=cancellation)
    return running(StockChain(allocator, noise, **options))


def stored(debug):
    return [debug.get_message(index) for index in range(debug.num_messages())]


def send_all(chain, count, fill=None):
    """Send numbered packets until one past `count` arrives. Returns the share of them that came intact."""
    fill = fill or np.random.default_rng(1).bytes
    packets = [number.to_bytes(2, "big") + fill(94) for number in range(count + TAIL)]
    for packet in packets:
        chain.send(packet)

    def newest():
        so_far = chain.packets.num_messages()
        return messages.read_packet(chain.packets.get_message(so_far - 1)) if so_far else b""

    wait_for(lambda: newest() in packets[count:])
    return len(set(map(messages.read_packet, stored(chain.packets))) & set(packets[:count])) / count


def over_limit(chain, user=NEIGHBOUR):
    return db_over_limit(np.array(chain.antenna.data()) * FULL_SCALE**0.5, WAVEFORM, user, taper=True)


def test_the_stock_receiver_decodes_with_the_loop_closed_and_the_limit_held():
    with started() as chain:
        assert send_all(chain, 500) >= 0.99
    decibels = over_limit(chain)
    assert decibels.max() <= 0 and decibels.mean() > -1.5
    assert chain.applied.num_messages() > 2
    power = chain.allocator.allocation.power[WAVEFORM.bins]
    assert power.min() == pytest.approx(FLOOR) and power[-1] < np.median(power) / 3
    estimates = [abs(messages.read_csi(message, SIZE)[0]) for message in stored(chain.estimates)]
    np.testing.assert_allclose(np.mean(estimates, axis=0)[WAVEFORM.bins], GAIN, rtol=0.1)


def test_every_estimate_is_the_true_channel_while_the_allocation_jumps():
    with started(snr_db=60, users=()) as chain:
        rng = np.random.default_rng(2)
        for step in range(20):
            # Each change reaches the scaler while frames with the last loading are still under way.
            max_power = (1.0, 0.3)[step % 2]
            chain.allocator.set_max_power(max_power)
            wait_for(lambda wanted=max_power: abs(chain.allocator.allocation.total_power - wanted) < 1e-3)
            for _ in range(5):
                chain.send(rng.bytes(96))
            wait_for(lambda frames=5 * step + 5: chain.scaler.nitems_written(0) >= 12 * frames)
        wait_for(lambda: chain.estimates.num_messages() >= 98)
    totals = np.array([messages.read_dict(message)["total_power"] for message in stored(chain.applied)])
    assert np.count_nonzero(abs(np.diff(totals)) > 0.5) >= 10
    for message in stored(chain.estimates):
        np.testing.assert_allclose(abs(messages.read_csi(message, SIZE)[0][WAVEFORM.bins]), GAIN, rtol=0.1)
    assert chain.csi.unmatched == 0


def test_the_limit_holds_for_zeros_on_the_oversized_stock_constellation():
    with started(qpsk_magnitude=2) as chain:
        send_all(chain, 120, fill=bytes)
    assert chain.limiter.limited >= 120
    assert over_limit(chain).max() <= 0


def test_a_floor_that_cannot_fit_gives_silence_and_a_reason_until_it_can(caplog):
    strict = crmoop.PrimaryUser("neighbour", 1e-15, 100, 900.23e6, 30e3)
    with started(users=[strict]) as chain:
        for _ in range(20):
            chain.send(bytes(96))
        wait_for(lambda: chain.antenna.nitems_read(0) >= 20 * 12 * WAVEFORM.symbol_len)
        assert not np.any(chain.antenna.data())
        assert caplog.text.count("a floor of 0.004 W a carrier is over the limit of 'neighbour'") == 1

        post(chain.allocator, "pu", {"name": "neighbour", "limit": NEIGHBOUR.limit})
        wait_for(lambda: "transmitting again" in caplog.text)
        assert send_all(chain, 40) >= 0.9


def test_unused_carriers_cancel_for_a_limit_that_the_floor_alone_would_break():
    strict = crmoop.PrimaryUser("strict", 1e-15, 100, 900.235e6, 20e3)
    with started(users=[strict]) as chain:
        assert "floor" in wait_for(lambda: chain.allocator.silent)
    with started(users=[strict], cancellation=True) as chain:
        wait_for(lambda: chain.allocator.allocation.cancelling and not chain.scaler.silent or None)
        assert send_all(chain, 300) >= 0.98
    assert -2 < over_limit(chain, strict).max() <= 0
    assert chain.allocator.allocation.total_power > 0.9
