"""What the limiter lets through under masks, skirts and impairments, by a plain FFT of the stream."""

import numpy as np
import pytest
from gnuradio.crmoop import Amplifier, Mask, Waveform
from gnuradio.crmoop.model.selectivity import Skirt
from gnuradio.crmoop.protection.limiter import Limiter
from plain_fft import band_power, db_over_mask

RATE = 200e3
WAVEFORM = Waveform(64, 0, RATE, 1e6)
ABSOLUTE = Mask("absolute", [(0.95e6, 1e-5), (0.98e6, 1e-3), (1.03e6, 1e-3), (1.03e6, 1e-5)], 10e3)
RELATIVE = Mask("relative", [(0.97e6, 1e-3), (0.97e6, 1), (1.03e6, 1), (1.03e6, 1e-3)], 10e3, relative=True)
NOTHING = np.zeros(0)


def noise(rng, length, widest=0.5):
    spectrum = rng.standard_normal((length, 2)) @ [1, 1j] * (np.abs(np.fft.fftfreq(length)) <= widest)
    return (0.1 * np.fft.ifft(spectrum, norm="ortho")).astype(np.complex64)


def rounded(burst):
    return burst * np.sin(np.pi * (np.arange(len(burst)) + 0.5) / len(burst)).astype(np.float32)


def let_through(bursts, mask, amplifier=None):
    limiter, masks = Limiter(amplifier, RATE), [mask.sampled(WAVEFORM)]
    gains = [limiter.gain(burst, [], NOTHING, masks=masks) for burst in bursts]
    sent = np.concatenate([burst * np.float32(gain) for burst, gain in zip(bursts, gains, strict=True)])
    return amplifier.apply(sent) if amplifier else sent, np.array(gains)


def worst_db(samples, mask):
    """In each 100 ms."""
    window = round(0.1 * RATE)
    starts = range(0, len(samples) - window + 1, window // 4)
    return np.array([db_over_mask(samples[start:][:window], WAVEFORM, mask)[1].max() for start in starts])


@pytest.mark.parametrize("length", [100, 1600, 9000, 60_000])
def test_bursts_of_any_length_keep_the_mask_and_use_it(length):
    levels = worst_db(
        let_through(noise(np.random.default_rng(0), 60_000 // length * length).reshape(-1, length), ABSOLUTE)[
            0
        ],
        ABSOLUTE,
    )
    assert levels.max() < 0 and np.median(levels) > (-1.5 if length > 100 else -3)


def test_a_long_burst_cannot_spend_it_all_in_one_part():
    burst = noise(np.random.default_rng(0), 100_000) * np.where(np.arange(100_000) < 20_000, 1, 1e-3)
    assert -1.5 < worst_db(let_through([burst.astype(np.complex64)], ABSOLUTE)[0], ABSOLUTE).max() < 0


def test_time_off_the_air_earns_nothing():
    rng = np.random.default_rng(0)
    bursts = [np.pad(noise(rng, 1000), (0, 2000)) for _ in range(40)]
    assert -1.5 < db_over_mask(let_through(bursts, ABSOLUTE)[0], WAVEFORM, ABSOLUTE)[1].max() < 0


def test_a_burst_outside_a_relative_mask_is_dropped_and_the_others_pass_whole():
    rng = np.random.default_rng(0)
    bursts = [rounded(noise(rng, 1600, 0.5 if number % 5 == 4 else 0.1)) for number in range(40)]
    sent, gains = let_through(bursts, RELATIVE)
    assert gains.tolist() == [1, 1, 1, 1, 0] * 8 and worst_db(sent, RELATIVE).max() < 0


def test_regrowth_over_a_relative_mask_is_backed_off_from():
    rng, amplifier = np.random.default_rng(0), Amplifier(1, "rapp")
    bursts = [rounded(12 * noise(rng, 1600, 0.12)) for _ in range(20)]
    assert worst_db(amplifier.apply(np.concatenate(bursts)), RELATIVE).min() > 3
    sent, gains = let_through(bursts, RELATIVE, amplifier)
    assert gains.min() > 0.2 and worst_db(sent, RELATIVE).max() < 0


@pytest.mark.parametrize("mask", [ABSOLUTE, RELATIVE], ids=lambda mask: mask.name)
def test_samples_that_are_not_numbers_are_dropped_and_leave_no_trace(mask):
    good = rounded(noise(np.random.default_rng(0), 1600, 0.1))
    gains = let_through([good, good * np.nan, good], mask)[1]
    assert gains[1] == 0 and gains[2] == pytest.approx(gains[0], rel=0.2) and gains[0] > 0


def test_a_skirt_counts_what_falls_beside_the_band():
    tone = (0.3 * np.exp(2j * np.pi * 0.2 * np.arange(1600))).astype(np.complex64)
    skirts = ((0, Skirt(0.1, (0.02, 0.18), (1.0, 1e-4))),)  # 20 dB down at the tone
    gain = Limiter(None, RATE).gain(rounded(tone), [(0.08, 0.12)], np.array([1e-5]), skirts=skirts)
    assert 0.045 * gain**2 * 1e-2 == pytest.approx(0.925e-5, rel=0.02)


def test_a_leak_that_takes_most_of_a_limit_leaves_the_rest_to_the_signal():
    amplifier, rng = Amplifier(1, carrier_leak_db=-41.5), np.random.default_rng(0)
    limiter = Limiter(amplifier, RATE)
    bursts = [noise(rng, 1600) for _ in range(25)]
    gains = [limiter.gain(burst, [(-0.05, 0.05)], np.array([1e-4])) for burst in bursts]
    sent = amplifier.apply(
        np.concatenate([burst * np.float32(g) for burst, g in zip(bursts, gains, strict=True)])
    )
    assert min(gains) > 0 and 0.85e-4 < band_power(sent, 1, -0.05, 0.05) < 1e-4


FLOORED = Mask(
    "floored",
    [(0.97e6, 1e-3), (0.97e6, np.inf), (1.03e6, np.inf), (1.03e6, 1e-3)],
    10e3,
    relative=True,
    band=(0.97e6, 1.03e6),
    floor=1e-9,
)


def with_tone(rng, watts, tone_watts, length=1600):
    """A burst inside the band, and a tone beside it."""
    inside = noise(rng, length, 0.1)
    tone = np.exp(2j * np.pi * 0.3 * np.arange(length))
    burst = inside * np.sqrt(watts / np.mean(np.abs(inside) ** 2)) + np.sqrt(tone_watts) * tone
    return rounded(np.sqrt(2) * burst).astype(np.complex64)


def test_a_burst_far_over_the_floor_is_dropped_and_the_next_pass_at_full_power():
    rng = np.random.default_rng(0)
    tones = [5e-7] * 15 + [3e-6] + [1.05e-6, 5e-7] * 10  # the ratio allows 1e-6, and some need credit
    sent, gains = let_through([with_tone(rng, 1e-3, tone) for tone in tones], FLOORED)
    assert gains.tolist() == [1] * 15 + [0] + [1] * 20 and worst_db(sent, FLOORED).max() < 0


def test_with_nothing_stronger_before_them_bursts_come_down_to_the_floor():
    rng = np.random.default_rng(0)
    sent, gains = let_through([with_tone(rng, 1e-3, 1e-4) for _ in range(30)], FLOORED)
    assert gains.min() > 0 and -1 < worst_db(sent, FLOORED).max() < 0


@pytest.mark.parametrize("run", [1, 6, 20])
def test_bursts_that_fill_the_floor_and_bursts_that_fill_the_ratio_keep_the_mask_together(run):
    rng = np.random.default_rng(0)
    kinds = ([(1e-9, 0.9e-9)] * run + [(2.2e-6, 2e-9)] * run) * (40 // run)
    bursts = [with_tone(rng, *kind) for kind in kinds]
    assert worst_db(np.concatenate(bursts), FLOORED).max() > 1
    sent, gains = let_through(bursts, FLOORED)
    assert gains.min() > 0 and -1 < worst_db(sent, FLOORED).max() < 0


def test_many_short_bursts_at_the_floor_do_not_add_up_behind_a_strong_one():
    rng = np.random.default_rng(0)
    short = [with_tone(rng, 1e-9, 0.9e-9, 200) for _ in range(120)]
    sent, _ = let_through([with_tone(rng, 1.3e-5, 1.2e-8), *short], FLOORED)
    assert worst_db(sent, FLOORED).max() < 0
