"""A whole file's survey: its sweeps go through in batches, and the bands come out at the end."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...files.byte_source import pieces
from ...files.entry import FileError
from ...files.sigmf_file import Recording
from ...files.sweeps.spectra import Span, Sweeps, joined
from ...files.sweeps.sweep_file import SweepReader
from .annotations import annotated_bands, tuned_span
from .bands import Band, between, merged, union
from .detection import Look, Sensitivity, faint_hits, find_hits, look
from .noise import DB
from .spectrogram import spectrogram
from .tally import Tally

#: A batch has its own floor, which so follows a night's drift. Its cells take some 50 bytes each at once.
_BATCH_SWEEPS, _BATCH_CELLS = 1024, 2**20
_MOST_BINS = 2**23  # on all grids together

Progress = Callable[[int, int], None]
"""Is told the bytes that have been read, and how many there are, or 0."""


@dataclass
class Survey:
    """`source` is the tool, or what of a recording was used. `spans` are the frequencies that were seen.

    `faint` are steady signals that stay under the threshold.
    """

    source: str = ""
    bands: list[Band] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    tallies: list[Tally] = field(default_factory=list)
    start: float = math.nan
    duration: float = math.nan
    notes: list[str] = field(default_factory=list)
    faint: list[Band] = field(default_factory=list)

    @property
    def sweeps(self) -> int:
        return sum(tally.sweeps for tally in self.tallies)


def survey_sweeps(path: str, sensitivity: Sensitivity, with_picture: bool, progress: Progress) -> Survey:
    reader = SweepReader(path)

    def read() -> Iterator[Sweeps]:
        for data, done, size in pieces(path):
            yield from reader.feed(data)
            progress(done, size)
        yield from reader.finish()

    survey = _survey(path, read(), sensitivity, with_picture, without_skirts=False)
    return replace(survey, source=reader.tool, notes=reader.notes + survey.notes)


def survey_recording(
    recording: Recording,
    tuned: float | None,
    sensitivity: Sensitivity,
    with_picture: bool,
    progress: Progress,
) -> Survey:
    """By its annotations, if any has a band. Its samples then give the levels.

    `tuned` is the centre frequency of the captures that name none.
    """
    if tuned is None and not all(capture.center_freq for capture in recording.captures):
        raise FileError(f"{recording.path}: a capture has no core:frequency: give --center-freq")
    if tuned is not None and all(capture.center_freq for capture in recording.captures):
        raise FileError(f"{recording.path}: has its own core:frequency: leave out --center-freq")
    center_freq = tuned or 0.0
    marked = annotated_bands(recording, center_freq)
    width = recording.component.itemsize * recording.channels * (1 + recording.is_complex)

    def read() -> Iterator[Sweeps]:
        for sweeps in spectrogram(recording, center_freq):
            yield sweeps
            progress(int(sweeps.times[-1] * recording.samp_rate) * width, recording.length * width)

    if marked and (recording.data_path is None or not recording.length):
        spans = union(tuned_span(recording, part.center_freq or center_freq) for part in recording.captures)
        note = "there are no samples: levels are unknown, and duty cycles are up to the last annotation"
        survey = Survey(spans=spans, notes=[note])
    else:
        survey = _survey(str(recording.path), read(), sensitivity, with_picture, without_skirts=True)
    survey.source, survey.start = f"SigMF {'annotations' if marked else 'samples'}", math.nan
    survey.duration = recording.length / recording.samp_rate
    if recording.channels > 1:
        survey.notes.append(f"only the first of the {recording.channels} channels is used")
    if marked:
        if count := sum(mark.band is None for mark in recording.annotations):
            survey.notes.append(f"annotations with no frequency edges are passed over: {count}")
        spans = [(band.low, band.high) for band in marked]
        others = [b for b in survey.bands if between(spans, b.low, b.high) == [(b.low, b.high)]]
        if others:
            where = max(others, key=lambda band: band.over_floor_db).name
            survey.notes.append(
                f"the samples also hold what no annotation marks, as at {where}: see --samples"
            )
        survey.bands = [_with_level(band, survey.tallies) for band in marked]
    return survey


def _survey(
    name: str, parts: Iterable[Sweeps], sensitivity: Sensitivity, with_picture: bool, without_skirts: bool
) -> Survey:
    tallies: dict[int, Tally] = {}
    noises: dict[int, tuple[float, float]] = {}  # the floor's error and the averages, on each grid
    cells, disturbed, first, last = 0, 0, math.nan, math.nan
    for batch in batches(parts):
        if batch.grid.key not in tallies:
            if len(batch.grid) + sum(len(tally.grid) for tally in tallies.values()) > _MOST_BINS:
                raise FileError(f"{name}: its ranges change too often: survey one part at a time")
            tallies[batch.grid.key] = Tally(batch.grid, with_picture)
        cells += batch.level_db.size
        seen = look(batch, sensitivity)
        hits = find_hits(batch.grid, seen, sensitivity, cells)
        tallies[batch.grid.key].add(batch.times, seen.floor_db, seen.ratio, hits)
        noises[batch.grid.key] = seen.error_db, seen.averages
        disturbed += int(seen.is_disturbed.sum())
        first, last = np.fmin.reduce([first, *batch.times]), np.fmax.reduce([last, *batch.times])
    spans = union(span for tally in tallies.values() for span in tally.spans() if span[1] > 0)
    if not spans:
        raise FileError(f"{name}: holds no reading: every level is zero, infinite or not a number")
    found = merged(band for tally in tallies.values() for band in tally.bands(without_skirts))
    bands = [band for band in found if band.high > 0]
    note = f"sweeps that were louder or noisier from end to end, and are taken for faults: {disturbed}"
    taken = [(band.low, band.high) for band in bands]
    faint = [
        band for key, tally in tallies.items() for band in _faint(tally, *noises[key], sensitivity, taken)
    ]
    times = float(first), float(last - first)
    return Survey("", bands, spans, list(tallies.values()), *times, [note] * bool(disturbed), faint)


def _faint(
    tally: Tally, error_db: float, averages: float, sensitivity: Sensitivity, taken: Sequence[Span]
) -> Iterator[Band]:
    """Those that touch none of the `taken` bands, whose skirts they would be."""
    grid, ratio = tally.grid, tally.mean_ratio.astype(np.float32)
    mean = Look(ratio[None], tally.floor_db, error_db, averages * tally.sweeps, np.zeros(1, bool))
    for run in grid.runs(faint_hits(grid, mean, sensitivity)):
        low, high = grid.span(run)
        around = low - grid.step, high + grid.step
        if low > 0 and between(taken, *around) == [around]:
            yield Band(low, high, 1.0, DB * math.log(np.nanmean(ratio[run])))


def batches(parts: Iterable[Sweeps]) -> Iterator[Sweeps]:
    """The same sweeps in batches of one grid. A short remainder joins the batch before it."""
    waiting: list[Sweeps] = []
    for part in parts:
        if waiting and waiting[0].grid.key != part.grid.key:
            yield joined(waiting)
            waiting = []
        waiting.append(part)
        size = int(np.clip(_BATCH_CELLS // len(part.grid), 1, _BATCH_SWEEPS))
        while sum(map(len, waiting)) >= size + (size + 1) // 2:
            every = joined(waiting)
            yield every[:size]
            waiting = [every[size:]]
    if waiting:
        yield joined(waiting)


def _with_level(band: Band, tallies: Sequence[Tally]) -> Band:
    tally = max(tallies, key=lambda t: t.seen[t.grid.touching((band.low, band.high))].sum(), default=None)
    if tally is None:
        return band
    over_floor_db, floor_db = tally.level(tally.grid.touching((band.low, band.high)), band.duty)
    return replace(band, over_floor_db=over_floor_db, floor_db=floor_db)
