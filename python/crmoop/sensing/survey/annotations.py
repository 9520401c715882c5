"""The bands that a recording's annotations mark."""

from bisect import bisect_right
from collections import Counter

from ...files.entry import FileError
from ...files.sigmf_file import Annotation, Recording
from ...files.sweeps.spectra import Span
from .bands import Band, union
from .spectrogram import fft_len

_LABELS, _LABEL_LEN = 3, 40  # as many of a band's commonest labels, and as much of each, as fit a line


def tuned_span(recording: Recording, center_freq: float) -> Span:
    return center_freq - recording.is_complex * recording.samp_rate / 2, center_freq + recording.samp_rate / 2


def annotated_bands(recording: Recording, center_freq: float) -> list[Band]:
    """Annotations that overlap in frequency make one band, which is on while any of them is.

    `center_freq` is for the captures that name none.
    """
    marks = [(_span(recording, mark, center_freq), mark) for mark in recording.annotations if mark.band]
    spans = union(span for span, _ in marks)
    groups: list[list[Annotation]] = [[] for _ in spans]
    for (low, _), mark in marks:
        groups[bisect_right(spans, low, key=lambda span: span[0]) - 1].append(mark)
    tunings: Counter[Span] = Counter()
    for capture in recording.captures:
        tunings[tuned_span(recording, capture.center_freq or center_freq)] += capture.stop - capture.start

    bands = []
    for (low, high), group in zip(spans, groups, strict=True):
        on = sum(stop - start for start, stop in union((mark.start, mark.stop) for mark in group))
        watched = sum(count for (a, b), count in tunings.items() if a < high and low < b) or recording.length
        labels = Counter(
            mark.label.strip().split("\n")[0][:_LABEL_LEN] for mark in group if mark.label.strip()
        )
        note = " / ".join(label for label, _ in labels.most_common(_LABELS))
        bands.append(Band(low, high, min(on / watched, 1.0) if watched else 1.0, note=note))
    return bands


def _span(recording: Recording, mark: Annotation, center_freq: float) -> Span:
    low, high = mark.band or (0.0, 0.0)
    named, rate = recording.capture_at(mark.start).center_freq, recording.samp_rate
    center = named or center_freq
    # Some writers give offsets although the capture has a frequency. Those lie nowhere near it.
    if max(-low, high) <= rate and (not named or low < 0 or high < center - rate):
        low, high = low + center, high + center
    if high <= 0:
        raise FileError(f"{recording.path}: the annotation at sample {mark.start} lies below 0 Hz")
    lacking = max(rate / fft_len(recording) - (high - low), 0) if low == high else 0  # a tone gets a bin
    return max(low - lacking / 2, 0.0), high + lacking / 2
