"""The picture of a loopback run."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...phy.spectrum import band_sums
from .result import LoopbackResult

_OURS, _USER, _CHANNEL = "#1f6fb2", "#c8402f", "#444444"
_MOST_LABELS = 12


def _dbm(watts: np.ndarray | float) -> np.ndarray:
    return 10 * np.log10(np.maximum(watts, 1e-30)) + 30


def _plain(text: str) -> str:
    """Matplotlib would read dollars as mathematics."""
    return text.replace("$", r"\$")


def save_plot(result: LoopbackResult, path: str | os.PathLike[str]) -> None:
    """The measured spectrum with the protected bands, and the channel with its allocation."""
    figure = Figure(figsize=(9, 6.4), dpi=100, constrained_layout=True)
    above, below = figure.subplots(2, 1, sharex=True, gridspec_kw={"height_ratios": [3, 2]})
    summary = result.summary()
    figure.suptitle(
        f"{_plain(result.scenario.name)}: {summary['goodput_bps'] / 1e6:.2f} Mbit/s delivered "
        f"with {summary['tx_power_w']:.3g} W ({result.policy}, simulated)"
    )
    _draw_spectrum(above, result)
    _draw_allocation(below, result)
    waveform = result.scenario.waveform
    below.set_xlim((waveform.center_freq + np.array([-0.5, 0.5]) * waveform.samp_rate) / 1e6)
    below.set_xlabel("frequency (MHz)")
    below.ticklabel_format(axis="x", useOffset=False)
    figure.savefig(path)


def _draw_spectrum(axes: Axes, result: LoopbackResult) -> None:
    waveform, picture = result.scenario.waveform, result.tally.picture
    size, edge = len(picture.spectrum), waveform.samp_rate / 2
    density = _dbm(np.fft.fftshift(picture.spectrum) * size / waveform.samp_rate * 1e3)
    frequency = waveform.center_freq + (np.arange(size) - size // 2) * waveform.samp_rate / size
    axes.plot(frequency / 1e6, density, color=_OURS, linewidth=0.8, label="measured at our antenna")
    floor, notes = density.max() - 60, []
    for user in picture.users:
        low, high = np.clip(user.band(waveform), -edge, edge)
        measured = band_sums(picture.spectrum, [user.sampled_band(waveform)])[0]
        verdict = f"{float(_dbm(measured * user.coupling) - _dbm(user.limit)):+.1f} dB"
        if user.bandwidth is None or low == high:
            kind = "co-channel" if user.bandwidth is None else "beyond the samples"
            notes.append(f"{_plain(user.name)} ({kind})" + (f": {verdict}" if low < high else ""))
            continue
        span = (waveform.center_freq + np.array([low, high])) / 1e6
        allowed, mean = (
            _dbm(w / (high - low) * 1e3) for w in (user.limit / max(user.coupling, 1e-200), measured)
        )
        axes.axvspan(*span, color=_USER, alpha=0.1, linewidth=0, label="primary user's band")
        axes.plot(span, [allowed] * 2, color=_USER, linewidth=2, label="its limit, spread over the band")
        axes.plot(span, [mean] * 2, color="black", linewidth=1, linestyle=":", label="our mean in the band")
        if len(picture.users) <= _MOST_LABELS:
            place = {"ha": "center", "va": "top", "transform": axes.get_xaxis_transform(), "color": _USER}
            axes.text(span.mean(), 0.97, f"{_plain(user.name)}\n{verdict}", fontsize=9, **place)
        floor = min(floor, max(float(allowed) - 20, floor - 60))
    entries = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    axes.legend(
        entries.values(),
        entries.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.01),
        ncol=4,
        fontsize=8,
        frameon=False,
    )
    axes.set_title("; ".join(["dB against each limit", *notes[:3]]), fontsize=9, color=_USER)
    axes.set_ylim(floor, density.max() + 14)
    axes.set_ylabel("power density (dBm/kHz)")
    axes.grid(alpha=0.25)


def _draw_allocation(axes: Axes, result: LoopbackResult) -> None:
    waveform, picture = result.scenario.waveform, result.tally.picture
    if picture.power is None or picture.gamma is None:
        return
    frequency = (waveform.center_freq + waveform.offsets) / 1e6
    axes.bar(frequency[waveform.bins], picture.power * 1e3, waveform.spacing / 1e6, color=_OURS, alpha=0.6)
    axes.set_ylabel("allocation (mW)", color=_OURS)
    axes.set_title(f"the channel and the allocation at {picture.time:.2f} s", fontsize=9)
    axes.margins(y=0.4)
    snr_db = np.full(waveform.fft_len, np.nan)
    snr_db[waveform.bins] = 10 * np.log10(np.maximum(picture.gamma * 1e-3, 1e-12))
    channel = axes.twinx()
    channel.plot(frequency, snr_db, color=_CHANNEL, linewidth=1.5)
    channel.set_ylabel("channel: SNR at 1 mW (dB)", color=_CHANNEL)
