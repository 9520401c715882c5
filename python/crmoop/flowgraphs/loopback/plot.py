"""The picture of a loopback run."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...dsp.spectrum import Hearing, skirt_gains
from ...files.whole_file import replacing
from .mask_plot import draw_mask
from .plot_style import CHANNEL, LIMIT, OURS, dbm, legend_below, plain
from .result import LoopbackResult

_MOST_LABELS = 12
_MOST_MASKS = 4  # the ones that we come nearest to


def save_plot(result: LoopbackResult, path: str | os.PathLike[str]) -> None:
    """The measured spectrum against the users' limits and the masks, and the channel with its allocation."""
    waveform, tally = result.scenario.waveform, result.tally
    meters = sorted(tally.masks, key=lambda meter: meter.worst, reverse=True)[:_MOST_MASKS]
    shows_users = bool(result.scenario.primary_users) or not meters
    heights = [3] * (shows_users + len(meters)) + [2]
    figure = Figure(figsize=(9, 1.28 * sum(heights)), dpi=100, constrained_layout=True)
    *above, below = figure.subplots(len(heights), 1, sharex=True, gridspec_kw={"height_ratios": heights})
    summary = result.summary()
    figure.suptitle(
        f"{plain(result.scenario.name)}: {summary['goodput_bps'] / 1e6:.2f} Mbit/s delivered "
        f"with {summary['tx_power_w']:.3g} W ({result.policy}, simulated)"
    )
    if shows_users:
        _draw_spectrum(above.pop(0), result)
    for axes, meter in zip(above, meters, strict=True):
        draw_mask(axes, meter.mask, waveform, tally.spectrum_on_air, meter.worst.worst_db)
    _draw_allocation(below, result)
    below.set_xlim((waveform.center_freq + np.array([-0.5, 0.5]) * waveform.samp_rate) / 1e6)
    below.set_xlabel("frequency (MHz)")
    below.ticklabel_format(axis="x", useOffset=False)
    with replacing(path) as draft:
        figure.savefig(draft)


def _draw_spectrum(axes: Axes, result: LoopbackResult) -> None:
    waveform, picture = result.scenario.waveform, result.tally.picture
    size, edge = len(picture.spectrum), waveform.samp_rate / 2
    density = dbm(np.fft.fftshift(picture.spectrum) * size / waveform.samp_rate * 1e3)
    frequency = waveform.center_freq + (np.arange(size) - size // 2) * waveform.samp_rate / size
    axes.plot(frequency / 1e6, density, color=OURS, linewidth=0.8, label="measured at our antenna")
    floor, notes = density.max() - 60, []
    for user in sorted(
        picture.users, key=lambda user: min(map(abs, user.band(waveform)))
    ):  # the nearest first
        low, high = np.clip(user.band(waveform), -edge, edge)
        measured = Hearing([user], waveform)(picture.spectrum)[0]
        verdict = f"{float(dbm(measured * user.coupling) - dbm(user.limit)):+.1f} dB"
        if user.bandwidth is None or low == high:
            kind = "co-channel" if user.bandwidth is None else "beyond the samples"
            notes.append(f"{plain(user.name)} ({kind})" + (f": {verdict}" if low < high else ""))
            continue
        span = (waveform.center_freq + np.array([low, high])) / 1e6
        allowed, mean = (
            dbm(w / (high - low) * 1e3) for w in (user.limit / max(user.coupling, 1e-200), measured)
        )
        axes.axvspan(*span, color=LIMIT, alpha=0.1, linewidth=0, label="primary user's band")
        axes.plot(span, [allowed] * 2, color=LIMIT, linewidth=2, label="its limit, spread over the band")
        label = "our mean in the band"
        if skirt := user.skirt(waveform):
            gains = np.fft.fftshift(skirt_gains(skirt, size))
            passed = np.where(gains > 0, density + dbm(gains) - dbm(1), np.nan)
            axes.plot(frequency / 1e6, passed, color=LIMIT, linewidth=0.6, label="what its filter lets in")
            label = "all that it hears, spread over the band"
        axes.plot(span, [mean] * 2, color="black", linewidth=1, linestyle=":", label=label)
        if len(picture.users) <= _MOST_LABELS:
            place = {"ha": "center", "va": "top", "transform": axes.get_xaxis_transform(), "color": LIMIT}
            axes.text(span.mean(), 0.97, f"{plain(user.name)}\n{verdict}", fontsize=9, **place)
        floor = min(floor, max(float(allowed) - 20, floor - 60))
    legend_below(axes)
    axes.set_title("; ".join(["dB against each limit", *notes[:3]]), fontsize=9, color=LIMIT)
    axes.set_ylim(floor, density.max() + 14)
    axes.set_ylabel("power density (dBm/kHz)")
    axes.grid(alpha=0.25)


def _draw_allocation(axes: Axes, result: LoopbackResult) -> None:
    waveform, picture = result.scenario.waveform, result.tally.picture
    if picture.power is None or picture.gamma is None:
        return
    frequency = (waveform.center_freq + waveform.offsets) / 1e6
    axes.bar(frequency[waveform.bins], picture.power * 1e3, waveform.spacing / 1e6, color=OURS, alpha=0.6)
    axes.set_ylabel("allocation (mW)", color=OURS)
    axes.set_title(f"the channel and the allocation at {picture.time:.2f} s", fontsize=9)
    axes.margins(y=0.4)
    snr_db = np.full(waveform.fft_len, np.nan)
    snr_db[waveform.bins] = 10 * np.log10(np.maximum(picture.gamma * 1e-3, 1e-12))
    channel = axes.twinx()
    channel.plot(frequency, snr_db, color=CHANNEL, linewidth=1.5)
    channel.set_ylabel("channel: SNR at 1 mW (dB)", color=CHANNEL)
