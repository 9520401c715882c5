"""Measures the LDPC decoder's thresholds beside `needed_information`: `python -m benchmarks.ldpc_curves`."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import product

import click
import numpy as np
from gnuradio.crmoop.modem.fec import ldpc
from scipy.optimize import minimize
from scipy.special import log_ndtr, logsumexp, ndtri

from .length import SMOKE_HELP

RATES = (1 / 16, 1 / 8, 1 / 5, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 0.85, 0.92)
SIZES = (40, 100, 280, 600, 1500, 3840, 8448)
ORDERS = (4, 64, 1024)
ERROR_RATES = (1e-1, 1e-2, 1e-3)
SMOKE_CASE = (1 / 2, 1500, 4)  # a rate, a size and an order

_QUANTILES = 1 << 18  # of a ratio's distribution, from which the channel draws
_BITS_A_POINT = 3_000_000  # counting a block's overhead as 1500 bits
_ERRORS_A_POINT = 30


class Channel:
    """Gray QAM in Gaussian noise with max-log ratios, each coded bit at a random place in its own symbol."""

    def __init__(self, order: int, information: float) -> None:
        snr_db = np.interp(information, *_information_curve(order))
        _, ratios, weights = _axis(order, snr_db)
        levels = np.clip(np.rint(ldpc.LLR_PER_NAT * ratios), -127, 127).astype(int)
        share = np.bincount(levels.ravel() + 127, weights.ravel()).cumsum()
        counts = np.diff(np.rint(share / share[-1] * _QUANTILES), prepend=0).astype(int)
        self._for_a_one = np.repeat(np.arange(len(counts)) - 127, counts).astype(np.int8)

    def __call__(self, coded: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        drawn = self._for_a_one.take(rng.integers(_QUANTILES, size=coded.shape, dtype=np.uint32))
        return drawn * (2 * coded.view(np.int8) - 1)


@cache
def _information_curve(order: int) -> tuple[list[float], np.ndarray]:
    snrs_db = np.arange(-20, 10 * math.log10(order) + 7, 0.2)
    return [_axis(order, snr_db)[0] for snr_db in snrs_db], snrs_db


def _axis(order: int, snr_db: float) -> tuple[float, np.ndarray, np.ndarray]:
    """The exact information in a bit, and max-log ratios towards the bit sent, with their probabilities."""
    count = math.isqrt(order)
    levels = (2 * np.arange(count) - count + 1) * math.sqrt(10 ** (snr_db / 10) * 3 / (order - 1))
    heard = np.linspace(levels[0] - 6, levels[-1] + 6, 1001)  # in noise of variance 1
    likelihood = -0.5 * (heard - levels[:, None]) ** 2
    gray = np.arange(count) ^ np.arange(count) >> 1
    exact, max_log = [], []
    for bit in range(count.bit_length() - 1):
        halves = [likelihood[gray >> bit & 1 == value] for value in (0, 1)]
        exact.append([logsumexp(half, axis=0) for half in halves])
        max_log.append([half.max(axis=0) for half in halves])
    sent, nearest = np.array(exact), np.array(max_log)
    weights = np.exp(sent) / np.exp(sent).sum()
    information = 1 - np.sum(weights * np.logaddexp(0, sent[:, ::-1] - sent)) / math.log(2)
    return information, nearest - nearest[:, ::-1], weights


def errors(code: ldpc.Code, through: Channel, blocks: int, rng: np.random.Generator) -> int:
    bits = rng.integers(0, 2, (blocks, code.info_bits), np.uint8)
    decoded, valid = code.decode(through(code.encode(bits), rng))
    return np.count_nonzero(~valid | (decoded != bits).any(axis=1))


def curve(code: ldpc.Code, order: int, rng: np.random.Generator) -> Iterator[tuple[float, int, int]]:
    """Information, errors and blocks, in steps from many errors to almost none."""
    step = max(2, round(700 * math.sqrt(code.rate * (1 - code.rate) / code.coded_bits)))
    batch = 30_000 // code.coded_bits + 4
    for thousandths in range(round(1000 * code.rate) + step, 1000, step):
        through = Channel(order, thousandths / 1000)
        wrong = blocks = 0
        while wrong < _ERRORS_A_POINT and blocks * (code.info_bits + 1500) < _BITS_A_POINT:
            wrong += errors(code, through, batch, rng)
            blocks += batch
            if wrong == blocks:  # still above the waterfall
                break
        yield thousandths / 1000, wrong, blocks
        if wrong < 4:
            return


def thresholds(points: np.ndarray) -> np.ndarray:
    """The information at each of `ERROR_RATES`, from the likeliest line through Q^-1 of the error rate."""
    rates = points[:, 1] / points[:, 2]
    information, wrong, blocks = points[rates <= max(0.6, rates[-2])].T  # the waterfall, not its shoulder
    centre, span = information.mean(), np.ptp(information)

    def surprise(line: np.ndarray) -> float:
        deviations = line[0] + line[1] * (information - centre) / span
        return -np.sum(wrong * log_ndtr(-deviations) + (blocks - wrong) * log_ndtr(deviations))

    height, slope = minimize(surprise, [1.5, 2.0]).x
    return centre + span * (-ndtri(ERROR_RATES) - height) / slope


@click.command()
@click.option("--smoke", is_flag=True, help=SMOKE_HELP)
def main(smoke: bool) -> None:
    """Print a line for each code rate, block size and QAM order."""
    cases = [SMOKE_CASE] if smoke else product(RATES, SIZES, ORDERS)
    rng = np.random.default_rng(0)
    print("rate bits order | measured at error rates of", *ERROR_RATES, "| the model's excess")
    for rate, size, order in cases:
        code = ldpc.code(size, math.ceil(size / rate))
        points = np.array(list(curve(code, order, rng)))
        if len(points) > 2:
            measured = thresholds(points)
            excess = [ldpc.needed_information(code.rate, size, e) for e in ERROR_RATES] - measured
            print(f"{code.rate:.4f} {size:4} {order:4} |", *(f"{m:.4f}" for m in measured), "|", end=" ")
            print(*(f"{e:+.4f}" for e in excess), flush=True)


if __name__ == "__main__":
    main()
