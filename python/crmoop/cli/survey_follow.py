"""The loop of `gr-crmoop survey --follow`."""

import json
import time

import click

from ..sensing.survey.bands import Band
from ..sensing.survey.follower import Follower
from .running import INTERRUPTED, StatusLine, ending_on_signal
from .survey_report import band_figures

_POLL = 0.05  # seconds between looks at the file: half of a transmitter's own, at the table
_MOST_NAMED = 4  # bands in a line of news


def follow(follower: Follower, as_json: bool) -> None:
    """Until a signal, a fault, or the end of a pipe. However it ends, the table then allows nothing."""
    status, silence, told, size = StatusLine(), "", 0, follower.file.backlog
    bands: list[Band] = []
    try:
        with ending_on_signal(lambda: None) as signals:
            while not (signals or follower.file.has_ended):
                has_read = follower.step()
                if left := follower.file.backlog:
                    status.show(f"catching up: {1 - left / size:.0%}", 10 * left // size)
                    continue
                news, told = follower.reader.notes[told:], len(follower.reader.notes)
                if follower.silence != silence:
                    silence = follower.silence
                    news.append(_state(follower))
                before, bands = bands, follower.bands
                new = {band.name for band in bands} - {band.name for band in before}
                news += _listed("in use", new) + _listed("dropped", _freed(before, bands))
                for line in news:
                    status.close()
                    click.echo(f"{time.strftime('%H:%M:%S')} {line}", err=True)
                time.sleep(_POLL / 10 if has_read else _POLL)
    finally:
        follower.close()
    click.echo(f"{time.strftime('%H:%M:%S')} silent: {follower.silence}", err=True)
    if follower.file.has_ended and not follower.watch.sweeps:
        follower.reader.finish()  # says why, if it held no row
    if as_json:
        last, reader = [band_figures(band) for band in follower.bands], follower.reader
        result = {"file": reader.name, "source": reader.tool, "sweeps": follower.watch.sweeps, "bands": last}
        click.echo(json.dumps(result | {"notes": reader.notes}, indent=2))
    if signals:
        raise click.exceptions.Exit(INTERRUPTED)


def _state(follower: Follower) -> str:
    if not follower.silence:
        return f"the table is current, until no sweep has come for {follower.timeout:.3g} s"
    if follower.advice:
        return f"silent: {follower.silence}. {follower.advice}"
    return f"silent: {follower.silence}"


def _freed(before: list[Band], now: list[Band]) -> set[str]:
    """A band that has only changed its width is still in use."""
    names = {band.name for band in now}
    gone = (band for band in before if band.name not in names)
    return {old.name for old in gone if not any(new.low < old.high and old.low < new.high for new in now)}


def _listed(verb: str, names: set[str]) -> list[str]:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return [f"{verb}: {', '.join(sorted(names)[:_MOST_NAMED])}{more}"] if names else []
