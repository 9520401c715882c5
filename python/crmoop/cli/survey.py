"""`gr-crmoop survey`."""

import json
import os
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from ..files.sigmf_file import Recording, is_recording, load_recording
from ..files.sweeps.spectra import Span
from ..files.whole_file import replace_file
from ..sensing.survey.bands import Band, at_most
from ..sensing.survey.detection import THRESHOLD_DB, Sensitivity
from ..sensing.survey.follower import HOLD, Follower, Timing
from ..sensing.survey.ranking import Place, occupied, rank
from ..sensing.survey.result import Survey, survey_recording, survey_sweeps
from ..sensing.survey.table import MOST_BANDS, Protection, user_table
from .running import StatusLine
from .survey_follow import follow
from .survey_options import OurLink, check_survey_outputs, survey_options
from .survey_report import print_summary, summary

_TOP = 5
_QUICK = 1.0  # seconds: a file that is read sooner shows no progress
_PIPE_STAGE = 10**8  # bytes between lines of progress, where the size is not known


@dataclass(frozen=True)
class _Options:
    path: str
    limit: float | None
    path_loss: float | None
    out: str | None
    plot: str | None
    bandwidth: float | None
    scenario: str | None
    within: tuple[Span, ...]
    top: int | None
    threshold: float | None
    floor: float | None
    min_width: float | None
    min_duty: float | None
    center_freq: float | None
    own: tuple[Span, ...]
    hold: float | None
    timeout: float | None
    listen_every: float | None
    settings: tuple[str, ...]
    samples: bool
    follow: bool
    learn_clock: bool
    as_json: bool

    def __post_init__(self) -> None:
        for name in ("bandwidth", "threshold", "center_freq", "timeout", "listen_every"):
            if getattr(self, name) is not None and getattr(self, name) <= 0:
                raise ValueError(f"{_flag(name)} must be over 0")
        if (self.hold or 0) < 0 or not 0 <= (self.min_duty or 0) <= 1:
            raise ValueError(
                "--hold cannot be negative" if self.hold else "--min-duty is from 0 to 1, or 100%"
            )
        is_placed = self.limit is not None and self.path_loss is not None
        self._only(
            is_placed, "needs --limit and --path-loss, which no survey can tell", "out bandwidth scenario"
        )
        self._only(is_placed, "needs both --limit and --path-loss", "limit path_loss")
        self._only(self.out is not None, "needs --out", "follow")
        self._only(self.follow, "needs --follow", "hold timeout listen_every learn_clock")
        self._only(not self.follow, "cannot be used with --follow", "plot within top min_duty")
        self._only(self.has_link, "needs --bandwidth or --scenario", "within top settings")
        self._only(
            bool(self.own) or self.has_link, "needs our band: give --own or --scenario", "listen_every"
        )
        self._only(
            not self.follow or bool(self.scenario), "does not say where we are: give --own", "bandwidth"
        )
        self._only(not self.follow or not is_recording(self.path), "takes sweeps, not a recording", "follow")
        self._only(is_recording(self.path), "is for SigMF recordings", "samples center_freq")

    @property
    def has_link(self) -> bool:
        return self.scenario is not None or self.bandwidth is not None

    def keeps(self, band: Band) -> bool:
        return band.bandwidth >= (self.min_width or 0) and band.duty >= (self.min_duty or 0)

    def _only(self, is_fine: bool, problem: str, names: str) -> None:
        for name in [] if is_fine else names.split():
            if (value := getattr(self, name)) is not None and value is not False and value != ():
                raise ValueError(f"{_flag(name)} {problem}")


@click.command()
@click.argument("path", metavar="FILE")
@survey_options
def survey(**given: Any) -> None:
    """Find the primary users in a sweep or a recording.

    FILE is the CSV of rtl_power, hackrf_sweep or soapy_power, - for standard input, or a SigMF recording.
    """
    options = _Options(**given)
    protection = _protection(options)
    link = OurLink.chosen(options.scenario, options.settings, options.bandwidth) if options.has_link else None
    recording = load_recording(options.path) if is_recording(options.path) else None
    check_survey_outputs(options.path, options.out, options.plot)
    sensitivity = Sensitivity(options.threshold or THRESHOLD_DB, options.floor, options.own)
    if options.follow and options.out and protection:
        _follow(options, Path(options.out), protection, sensitivity, link)
        return

    found = _read(options, recording, sensitivity)
    places: list[Place] = []
    command = ""
    if link and protection:
        count = options.top or _TOP
        places = rank(found.bands, found.spans, options.within, protection, link.at, count, found.faint)
        if options.scenario and link.at(None).primary_users:
            found.notes.append("the ranking has the survey's users in place of the scenario's own")
        if not places:
            found.notes.append("the solver finds no rate anywhere")
        elif options.out:
            command = link.command(places[0].center_freq, options.out)
    if options.out and protection:
        replace_file(Path(options.out), user_table(found.bands, protection))
    if options.plot:
        from ..sensing.survey.plot import picture

        form = Path(options.plot).suffix[1:].lower()
        replace_file(Path(options.plot), picture(found, places, os.path.basename(options.path), form))
    for note in found.notes:
        click.echo(note, err=True)
    result = summary(options.path, found, places, options.out, command)
    if options.as_json:
        click.echo(json.dumps(result, indent=2, allow_nan=False))
    else:
        print_summary(result)


def _protection(options: _Options) -> Protection | None:
    if options.limit is None or options.path_loss is None:
        return None
    if options.limit < 0:
        raise ValueError(f"--limit is {options.limit:g} W: write its unit, as in {options.limit:g}dBm")
    if options.path_loss < 0:
        raise ValueError(f"--path-loss is a loss, so it is positive: write {-options.path_loss:g}")
    return Protection(options.limit, options.path_loss)


def _read(options: _Options, recording: Recording | None, sensitivity: Sensitivity) -> Survey:
    status, started = StatusLine(), time.monotonic()

    def progress(done: int, size: int) -> None:
        if time.monotonic() - started > _QUICK:
            of = f" of {size / 1e6:.0f} MB ({done / size:.0%})" if size else " MB"
            status.show(f"read {done / 1e6:.0f}{of}", 10 * done // size if size else done // _PIPE_STAGE)

    try:
        if recording is None:
            found = survey_sweeps(options.path, sensitivity, bool(options.plot), progress)
        else:
            recording = replace(recording, annotations=()) if options.samples else recording
            found = survey_recording(
                recording, options.center_freq, sensitivity, bool(options.plot), progress
            )
    finally:
        status.close()
    kept = [band for band in found.bands if options.keeps(band)]
    if len(kept) < len(found.bands):
        found.notes.append(f"bands left out as too narrow or too rare: {len(found.bands) - len(kept)}")
    if len(kept) > MOST_BANDS:
        found.notes.append(f"{len(kept)} bands are too many for a table: the nearest are joined")
    if not found.bands:
        advice = ". A signal that always fills the range needs --floor" if options.floor is None else ""
        found.notes.append(f"nothing stands over the floor{advice}")
    if found.faint:
        top = max(found.faint, key=lambda band: band.over_floor_db)
        found.notes.append(
            f"steady signals under --threshold are no users, but the ranking keeps clear of them: "
            f"{len(found.faint)}, up to {top.over_floor_db:.1f} dB at {top.name}"
        )
    found.bands = at_most(kept, MOST_BANDS)
    return found


def _follow(
    options: _Options, out: Path, protection: Protection, sensitivity: Sensitivity, link: OurLink | None
) -> None:
    if link:
        waveform = link.at(None).waveform
        low, high = (waveform.center_freq + edge for edge in occupied(waveform))
        sensitivity = replace(sensitivity, own=(*sensitivity.own, (low, high)))
    for low, high in sensitivity.own:
        click.echo(f"our own band is {low / 1e6:.7g} to {high / 1e6:.7g} MHz", err=True)
    if not sensitivity.own:
        click.echo(
            "if the sensor hears our transmitter, give --own or --scenario, or that is a user", err=True
        )
    hold = HOLD if options.hold is None else options.hold
    timing = Timing(hold, options.timeout, options.listen_every, options.learn_clock)
    follow(Follower(options.path, out, protection, sensitivity, timing, options.keeps), options.as_json)


def _flag(name: str) -> str:
    return "--set" if name == "settings" else f"--{name.replace('_', '-')}"
