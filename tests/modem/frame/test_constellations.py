import numpy as np
import pytest
from gnuradio.crmoop.modem.adaptation.information import Carriers
from gnuradio.crmoop.modem.fec import ldpc
from gnuradio.crmoop.modem.frame import constellations
from scipy.special import logsumexp


def modulated(coded, bits, stride=1):
    points = np.zeros(len(bits), np.complex64)
    constellations.modulate(coded, bits, stride, points)
    return points


def alphabet(order):
    labels = (np.arange(1 << order)[:, None] >> np.arange(order) & 1).astype(np.uint8)
    return labels, modulated(labels.ravel(), np.full(len(labels), order, np.uint8))


def noise(rng, count):
    return rng.standard_normal(2 * count).view(complex) * 0.5**0.5


@pytest.mark.parametrize("order", range(1, 11))
def test_soft_bits_are_those_of_a_search_over_every_point(order):
    rng, (labels, points), snr = np.random.default_rng(order), alphabet(order), 2.0**order
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1, rel=1e-5) and len(set(points)) == len(points)
    received = rng.choice(points, 300) + noise(rng, 300) / snr**0.5
    distance = snr * np.abs(received[:, None, None] - points[:, None]) ** 2
    exact = np.where(labels, np.inf, distance).min(axis=1) - np.where(labels, distance, np.inf).min(axis=1)
    llr = constellations.demodulate(received * snr, np.full(300, snr), np.full(300, order, np.uint8), 1)
    assert llr == pytest.approx((exact.ravel() * ldpc.LLR_PER_NAT).clip(-127, 127), abs=0.6)


@pytest.mark.parametrize(
    "order, snr_db, doubt", [(1, -3, 0), (2, 2, 1), (5, 12, 0), (8, 22, 0.25), (10, 25, 0)]
)
def test_the_tables_of_information_match_a_simulation(order, snr_db, doubt):
    rng, (labels, points), count = np.random.default_rng(0), alphabet(order), 6000 if order < 10 else 1500
    gain = ((1 - doubt) ** 0.5 + doubt**0.5 * noise(rng, count)) * 10 ** (snr_db / 20)
    sent = rng.integers(len(points), size=count)
    likely = -(np.abs((gain * points[sent] + noise(rng, count))[:, None] - gain[:, None] * points) ** 2)
    right = [logsumexp(likely, 1, labels[:, bit] == labels[sent, bit, None]) for bit in range(order)]
    simulated = 1 + np.mean(right - logsumexp(likely, 1)) / np.log(2)
    carrier = Carriers(np.array([10 ** (snr_db / 10)]), np.array([doubt]))
    assert carrier.information(np.array([order]), 0) == pytest.approx(simulated, abs=0.02)


def test_a_dead_cell_is_an_erasure():
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 11, 2000).astype(np.uint8)
    coded, stride = (
        rng.integers(0, 2, bits.sum(), np.uint8),
        constellations.spreading_stride(int(bits.sum()), 20),
    )
    snr, error = np.where(np.arange(2000) < 50, 0, 300), noise(rng, 2000) / 30
    error[50] = np.nan
    llr = constellations.demodulate((modulated(coded, bits, stride) + error) * snr, snr, bits, stride)
    dead = np.arange(int(bits[:50].sum())) * stride % len(coded)
    assert not llr[dead].any() and np.mean((llr > 0) == coded) > 0.93


@pytest.mark.parametrize("rows", [1, 13, 55, 64, 255])
def test_neighbours_in_the_code_are_far_apart_in_the_band(rows):
    slots = np.argsort(
        np.arange(800 * rows) * constellations.spreading_stride(800 * rows, rows) % (800 * rows)
    )
    assert np.abs(np.diff(slots % 800)).min() > 250 and len(set(slots[:2000] // 800)) == rows
