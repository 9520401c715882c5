"""A simulated radio channel: what our receiver, and each primary user's, gets of the antenna signal."""

from collections.abc import Sequence

import numpy as np

from ..dsp.arrays import phasors
from ..dsp.fourier import spectrum_of, transform, transform_stretches
from ..dsp.sample_buffer import SampleBuffer
from ..jit import choose, load_kernels, replaced_by
from ..model.fading import Fading, Rayleigh, link_fading
from ..model.primary_user import PrimaryUser
from ..model.scenario import Link
from ..model.user_signal import heard_density
from ..model.waveform import Waveform
from . import channel_kernels, noise
from .playback import Playback

_INTERPOLATOR_REACH = 16  # taps on each side of a fractional delay
_BLOCK_TIME = 4e-3
_BLOCK_TURN = 0.3  # radians at the band's edge; a straight line is then right to -40 dB


def fading_generator(seed: int) -> np.random.Generator:
    """The generator behind the fading of the channel with this seed."""
    return np.random.default_rng([seed, 0])


class _CompiledRayleigh(Rayleigh):
    def taps(self, time: float) -> np.ndarray:
        return channel_kernels.sums_of_paths(self._paths, self._speeds, time)


def seeded_fading(waveform: Waveform, link: Link, seed: int) -> Fading:
    """That of the channel with this seed."""
    rayleigh = choose(_CompiledRayleigh, Rayleigh, channel_kernels)
    return link_fading(waveform, link, fading_generator(seed), rayleigh)


def block_len(waveform: Waveform, link: Link) -> int:
    """The samples that a channel works on at once, and so the most that it holds back."""
    turn = np.pi * abs(link.clock_offset) + 2 * np.pi * (link.doppler or 0) / waveform.samp_rate
    longest = min(_BLOCK_TIME * waveform.samp_rate, _BLOCK_TURN / max(turn, 1e-12))
    return min(max(round(longest / noise.HOP), 1), 8) * noise.HOP


class Channel:
    """Works in blocks of a fixed size, so that a seed gives one output however the input is cut up.

    Across a block the impulse response moves along a straight line, in steps of a few hundred samples;
    a clock offset is a delay that grows in the same way. Samples are in square roots of watts on both sides.
    """

    def __init__(self, waveform: Waveform, link: Link, users: Sequence[PrimaryUser], seed: int) -> None:
        link.check_fits(waveform)
        self._waveform, self._link = waveform, link
        self._phase_rng = np.random.default_rng([seed, 2])
        self.fading = seeded_fading(waveform, link, seed)
        taps = len(self.fading.taps(0)) + (2 * _INTERPOLATOR_REACH + 4 if link.clock_offset else 0)
        self.block_len = block_len(waveform, link)
        steps = (step for step in (384, 768, 1536) if step >= 2 * taps)
        self._step = next(steps, noise.HOP)
        self._size = 1 << (self._step + taps - 2).bit_length()
        self._delay = round(link.delay * waveform.samp_rate) + 4  # a slow clock must not run ahead
        self._input = SampleBuffer(lead_in=self._size - self._step + self._delay)
        self._noise = noise.ColouredNoise(np.random.default_rng([seed, 1]))
        count = self.block_len // self._step
        self._ramp = ((np.arange(count) + 0.5) / count).astype(np.float32)
        self._phase = 0.0
        self._response: tuple[tuple[int, int], np.ndarray] | None = None
        self.produced = 0
        self._playbacks: dict[PrimaryUser, Playback] = {}
        self.set_users(users)
        load_kernels(channel_kernels)

    def set_users(self, users: Sequence[PrimaryUser]) -> None:
        """The primary users whose signals reach our receiver, each while it is `on_air`."""
        self._playbacks = {
            user: self._playbacks.get(user) or Playback(user, self._waveform, self._link.noise_power)
            for user in users
            if user.recording is not None
        }
        self._users = tuple(user for user in users if user.recording is None)
        self._colour = self._colour_of(self._users)  # which loads their filter before the stream

    def feed(self, samples: np.ndarray) -> None:
        self._input.append(samples)

    @property
    def ready(self) -> bool:
        """Whether there is input enough for another block."""
        return self._start(self.produced)[0] + self.block_len <= self._input.end

    def next_block(self) -> np.ndarray:
        (start, fraction), (end, end_fraction) = map(
            self._start, (self.produced, self.produced + self.block_len)
        )
        first = self._spectrum(self.produced, fraction, 0)
        last = self._spectrum(self.produced + self.block_len, end_fraction, end - start - self.block_len)
        history = self._size - self._step
        self._input.forget_before(start - history)
        samples = self._input.read(start - history, history + self.block_len)
        spectra = transform_stretches(samples, len(self._ramp), self._size, self._step)
        block = self._noise.draw(self._noise_colour(), self.block_len // noise.HOP)
        rows = block.reshape(-1, self._step)
        _fade(spectra.view(np.float32), first.view(np.float32), last.view(np.float32), self._ramp)
        rows += transform(spectra, inverse=True, scale=1 / self._size)[:, history:]
        for playback in self._playbacks.values():
            playback.add_to(block, self.produced)
        self.produced += self.block_len
        return self._front_end(block)

    def _start(self, produced: int) -> tuple[int, float]:
        """Where a block's input starts, in whole samples and a fraction."""
        whole, fraction = divmod(produced / (1 + self._link.clock_offset), 1)
        return int(whole) - self._delay, fraction

    def _spectrum(self, produced: int, fraction: float, slip: int) -> np.ndarray:
        """The frequency response at one end of a block; the next block starts with it, unless it slipped."""
        if self._response is None or self._response[0] != (produced, slip):
            taps = self.fading.taps(produced / self._waveform.samp_rate) * self._link.path_gain**0.5
            if self._link.clock_offset:
                reach = _INTERPOLATOR_REACH
                lag = np.arange(-reach - 2, reach + 3) + fraction + slip
                taps = np.convolve(taps, np.sinc(lag) * np.cos(np.pi / 2 * np.clip(lag / reach, -1, 1)) ** 2)
            self._response = (produced, slip), spectrum_of(taps, self._size)
        return self._response[1]

    def _noise_colour(self) -> np.ndarray:
        """Watts in each bin, of thermal noise and of the users now on the air."""
        rate = self._waveform.samp_rate
        users = tuple(user for user in self._users if user.is_on_air(self.produced / rate))
        if self._colour[0] != users:
            self._colour = self._colour_of(users)
        return self._colour[1]

    def _colour_of(self, users: tuple[PrimaryUser, ...]) -> tuple[tuple[PrimaryUser, ...], np.ndarray]:
        density = heard_density(self._waveform, self._link.noise_power, users, noise.SIZE)
        return users, (density * self._waveform.samp_rate / noise.SIZE).astype(np.float32)

    def _front_end(self, block: np.ndarray) -> np.ndarray:
        """Our receiver's oscillator, its DC spur and its gain."""
        link, rate = self._link, self._waveform.samp_rate
        if link.carrier_offset or link.phase_noise:
            steps = np.full(len(block), 2 * np.pi * link.carrier_offset / rate)
            if link.phase_noise:
                walk = self._phase_rng.standard_normal(len(block), np.float32)
                steps += np.sqrt(2 * np.pi * link.phase_noise / rate) * walk
            phase = self._phase + np.cumsum(steps)
            self._phase = phase[-1] % (2 * np.pi)
            block *= phasors(phase - 2 * np.pi * np.rint(phase / (2 * np.pi)))
        if link.dc_spur or link.gain_db:
            block = (block + np.float32(np.sqrt(link.dc_spur))) * np.float32(10 ** (link.gain_db / 20))
        return block


@replaced_by(channel_kernels.fade)
def _fade(spectra: np.ndarray, first: np.ndarray, last: np.ndarray, ramp: np.ndarray) -> None:
    """Multiply each row by the response that is its `ramp` of the way from `first` to `last`."""
    responses = first + (last - first) * ramp[:, None]
    bins = spectra.view(np.complex64)
    bins *= responses.view(np.complex64)


def gains_to_users(users: Sequence[PrimaryUser], seed: int) -> np.ndarray:
    """The amplitude gain to each user's receiver: its path loss, and one draw of its fading.

    A user known by path loss alone does not fade; one known in `full` has the gain that it reported.
    """
    draws = np.random.default_rng([seed, 3]).uniform(size=len(users))
    return np.sqrt(
        [
            user.path_gain * user.fading_quantile(draw) if user.csi == "statistics" else user.coupling
            for user, draw in zip(users, draws, strict=True)
        ]
    )
