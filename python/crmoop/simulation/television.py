"""A DVB-T link in a primary user's band: its mode (ETSI EN 300 744), its levels and its timing."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..model.primary_user import PrimaryUser
from ..model.waveform import Waveform
from .tuner import Tuner

# The 2k mode with 16-QAM, a code of rate 2/3 and a guard interval of 1/8.
FFT_LEN, GUARD_LEN, CARRIERS, DATA_CARRIERS = 2048, 256, 1705, 1512
_RATE_OVER_BANDWIDTH = 8 / 7  # 64/7 MS/s in a channel of 8 MHz
_SYMBOL_LEN = FFT_LEN + GUARD_LEN
_SUPERFRAME_LEN, _SUPERFRAME_PACKETS = 272 * _SYMBOL_LEN, 672
_PACKET_SAMPLES = _SUPERFRAME_LEN / _SUPERFRAME_PACKETS

#: The television's own signal over its limit. Its noise equals the limit, so with us at the limit it has
#: 17 dB over both. gr-dtv's receiver needs 14 dB over white noise.
SIGNAL_OVER_LIMIT_DB = 20.0

_LEAD_IN = _SUPERFRAME_LEN * 5 // 4  # samples before we start: the receiver locks within one superframe
_LEAD_OUT = 128 * _SYMBOL_LEN  # samples after we end, which push the last packets through its interleavers
_OVERLOAD = 1e4  # of its signal's amplitude: the front end clips here, long before single precision does
_NARROWEST = 0.005  # of the sample rate, which bounds the tuner's blocks
_CHUNK = 16 * _SYMBOL_LEN
_NOISE_STREAM = 8  # of a seed's generators


class Television:
    """All that reaches `user`'s receiver but its own signal. `gain` is the amplitude gain from our antenna.

    It has been watched for a while when we start, and hears us only while the user is `on_air`.
    """

    def __init__(self, waveform: Waveform, user: PrimaryUser, gain: float, seed: int) -> None:
        _check(waveform, user)
        self.user, self.seed, self._gain = user, seed, gain
        self.signal_power = user.limit * 10 ** (SIGNAL_OVER_LIMIT_DB / 10)
        self._tuner = Tuner(waveform, user, _RATE_OVER_BANDWIDTH * (user.bandwidth or 0))

    def packet_at(self, time: float) -> int:
        """The number of the first packet that is sent from this air time on."""
        return math.ceil((_LEAD_IN + time * self._tuner.rate) / _PACKET_SAMPLES)

    def watched(self, end: float) -> list[range]:
        """The numbers of the packets that are sent while the user is on the air, up to the time `end`."""
        spans, reached = [], 0.0
        for start, stop in [(0.0, end)] if self.user.on_air is None else self.user.on_air:
            start, reached = min(max(start, reached), end), min(max(stop, reached), end)
            spans.append(range(self.packet_at(start), self.packet_at(reached)))
        return spans

    def disturbance(self, antenna: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Its noise and what it gets of our `antenna` samples, where its own signal has a power of 1."""
        rng = np.random.default_rng([self.seed, _NOISE_STREAM])
        deviation = np.float32(math.sqrt(_RATE_OVER_BANDWIDTH * self.user.limit / self.signal_power / 2))
        for ours in self._ours(antenna):
            parts = rng.standard_normal(2 * len(ours), np.float32) * deviation + ours.view(np.float32)
            yield parts.view(np.complex64)

    def _ours(self, antenna: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        yield from _silence(_LEAD_IN)
        position, scale = 0, self._gain / math.sqrt(self.signal_power)
        for tuned in self._tuned(antenna):
            parts = np.clip(tuned.view(np.float32) * np.array([scale]), -_OVERLOAD, _OVERLOAD)
            heard = parts.astype(np.float32).view(np.complex64)
            if self.user.on_air is not None:
                times = (position + np.arange(len(heard))) / self._tuner.rate
                is_on = np.zeros(len(heard), bool)
                for start, stop in self.user.on_air:
                    is_on |= (start <= times) & (times < stop)
                heard *= is_on
            position += len(heard)
            yield heard
        yield from _silence(_LEAD_OUT)

    def _tuned(self, antenna: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        yield from map(self._tuner.tune, antenna)
        yield self._tuner.flush()


def _silence(length: int) -> Iterator[np.ndarray]:
    return (np.zeros(min(_CHUNK, length - start), np.complex64) for start in range(0, length, _CHUNK))


def _check(waveform: Waveform, user: PrimaryUser) -> None:
    low, high = user.sampled_band(waveform)
    if max(-low, high) > 0.5:
        least = 2 * max(-low, high) * waveform.samp_rate
        problem = (
            f"its band reaches beyond the samples. Raise samp_rate to {least / 1e6:.6g} MHz or more, "
            "and fft_len, cp_len and rolloff by the same factor"
        )
    elif high - low < _NARROWEST:
        problem = f"its bandwidth must be at least {_NARROWEST * waveform.samp_rate:g} Hz at this sample rate"
    elif not user.limit:
        problem = "its limit is 0 W, and its own signal is set from that"
    else:
        return
    raise ValueError(f"the {user.receiver} receiver of {user.name!r} cannot be simulated: {problem}")
