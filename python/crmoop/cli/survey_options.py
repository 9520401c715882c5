"""The options of `gr-crmoop survey`, and what follows from them before the file is read."""

import os
import shlex
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from ..files import units
from ..files.bundled import DEFAULT_SCENARIO
from ..files.byte_source import STDIN
from ..files.numerals import split_number
from ..files.outputs import check_outputs, is_same_file
from ..files.reading import files_read
from ..files.sweeps.spectra import Span
from ..files.sweeps.sweep_rows import find_dialect
from ..model.scenario import Scenario
from ..sensing.survey.detection import THRESHOLD_DB
from ..sensing.survey.follower import HOLD
from ..sensing.survey.ranking import occupied
from ..sensing.survey.table import is_survey_table
from .options import Quantity, chosen_scenario, json_option

_PROGRAM = "gr-crmoop"
_STDIN_PATH = "/dev/stdin"  # which leads to the file that the shell has opened there
_PLOT_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
_NOT_TABLES = (".yml", ".yaml", ".json", ".sigmf", ".sigmf-meta", ".sigmf-data", *_PLOT_FORMATS)
_LOWEST = 1e3  # hertz: a smaller frequency with no unit was meant in MHz


class _Frequency(Quantity):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        hertz = super().convert(value, param, ctx)
        if hertz < 0 or (0 < hertz < _LOWEST and not split_number(str(value))[1]):
            self.fail(f"{value} is {hertz:g} Hz: write a frequency with its unit, as in 2MHz", param, ctx)
        return hertz


class _Range(click.ParamType):
    """`470MHz:694MHz`, or `470:694MHz`."""

    name = "low:high"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Span:
        try:
            first, second = value.split(":")
            unit = split_number(second)[1]
            low, high = units.quantity(first, units.FREQUENCY, unit), units.quantity(second, units.FREQUENCY)
        except ValueError:
            low = high = 0.0
        if not (0 <= low < high and high >= _LOWEST):
            self.fail(f"{value!r} is not a range: write it as in 470MHz:694MHz", param, ctx)
        return low, high


_HERTZ, _DB = _Frequency("hertz", units.FREQUENCY), Quantity("db", units.DECIBELS)
_TIME = Quantity("time", units.TIME)
_OPTIONS: tuple[tuple[str, Any, str], ...] = (
    ("--limit", Quantity("power", units.POWER), "What each user may get from us, as in -100dBm."),
    ("--path-loss", _DB, "From our antenna to each user's receiver."),
    ("--out", click.Path(), "Write the table of users here, as CSV."),
    ("--plot", click.Path(), "Draw the spectrum and the waterfall, with the bands."),
    ("--bandwidth", _HERTZ, "Rank centre frequencies for a link this wide."),
    ("--scenario", str, "Rank them for this scenario. With --follow, its band is our own."),
    ("--within", _Range(), "Rank only inside this range. May be repeated."),
    ("--top", click.IntRange(1, 100), "How many to rank.  [default: 5]"),
    ("--threshold", _DB, f"The least that a signal is over the floor.  [default: {THRESHOLD_DB:g} dB]"),
    ("--floor", _DB, "The noise floor in the file's own dB.  [default: estimated]"),
    ("--min-width", _HERTZ, "Leave out narrower bands, such as a receiver's spurs."),
    ("--min-duty", Quantity("share", units.FRACTION), "Leave out bands that are on less, as in 0.1%."),
    ("--center-freq", _HERTZ, "Of a SigMF recording that names none."),
    ("--own", _Range(), "Our own transmitter's band, which is no user. May be repeated."),
    (
        "--hold",
        _TIME,
        f"With --follow, how long a band stays after it was last heard.  [default: {HOLD:g} s]",
    ),
    ("--timeout", _TIME, "With --follow, fall silent once the last sweep is this old.  [default: 3 sweeps]"),
    ("--listen-every", _TIME, "With --follow, pause the transmitter this often, to hear our own band."),
)


def survey_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.option(name, type=kind, help=text, multiple=isinstance(kind, _Range))
        for name, kind, text in _OPTIONS
    ]
    options += [
        click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a scenario key."),
        click.option("--samples", is_flag=True, help="Go by a recording's samples, not its annotations."),
        click.option("--follow", is_flag=True, help="Keep --out current while a sweep tool writes FILE."),
        click.option(
            "--learn-clock",
            is_flag=True,
            help="With --follow, the sensor has another clock or time zone: learn it from live sweeps.",
        ),
        json_option,
    ]
    for option in reversed(options):
        command = option(command)
    return command


@dataclass(frozen=True)
class OurLink:
    """A scenario by its name and its `--set` changes, which the loopback can be given too."""

    name: str
    settings: tuple[str, ...]

    @classmethod
    def chosen(cls, name: str | None, settings: tuple[str, ...], bandwidth: float | None) -> "OurLink":
        """A `bandwidth` scales the sample rate, and with it the noise on a subcarrier.

        With no scenario, the path loss is the same at every frequency.
        """
        link = cls(DEFAULT_SCENARIO if name is None else name, settings)
        scenario = link.at(None)
        given = {setting.partition("=")[0] for setting in settings}
        if name is None and not given & {"link.distance", "link.path_loss_db"}:
            settings += (f"link.path_loss_db={scenario.link.path_loss_db:.0f}",)
        if bandwidth is not None:
            low, high = occupied(scenario.waveform)
            scale = bandwidth / (high - low)
            settings += (f"waveform.samp_rate={scale * scenario.waveform.samp_rate:.0f}",)
            if "link.noise_power" not in given:
                settings += (f"link.noise_power={scale * scenario.link.noise_power:.3g}W",)
        return cls(link.name, settings)

    def at(self, center_freq: float | None) -> Scenario:
        return chosen_scenario(self.name, None, self._tuned(center_freq))

    def command(self, center_freq: float, table: str) -> str:
        """The loopback at this frequency, among the table's users."""
        settings = [s for s in self._tuned(center_freq) if not s.startswith("primary_users")]
        words = [word for setting in (*settings, f"primary_users={table}") for word in ("--set", setting)]
        return shlex.join([_program(), "loopback", self.name, *words])

    def _tuned(self, center_freq: float | None) -> tuple[str, ...]:
        if center_freq is None:
            return self.settings
        others = (setting for setting in self.settings if not setting.startswith("waveform.center_freq="))
        return (*others, f"waveform.center_freq={center_freq / 1e6:.12g}MHz")


def _program() -> str:
    """A name by which the user's shell finds us: the launcher puts nothing on the PATH."""
    names = (_PROGRAM, f"./{_PROGRAM}", sys.argv[0])
    return next((name for name in names if Path(name).name == _PROGRAM and shutil.which(name)), _PROGRAM)


def check_survey_outputs(path: str, out: str | None, plot: str | None) -> None:
    """Before `path` is read, so that a slip of the pen costs neither the wait nor a night's sweeps."""
    # A scenario may name an earlier survey's table, whose users this survey's are to replace.
    inputs = [
        name for name in files_read() if not (out and is_same_file(name, out) and is_survey_table(name))
    ]
    inputs.append(_STDIN_PATH if path == STDIN else path)
    outputs = [("--out", out), ("--plot", plot)]
    check_outputs(outputs, inputs)
    for option, name in outputs:
        if name is not None and (problem := _unsuitable(option, Path(name))):
            raise ValueError(f"{option} {name}: {problem}")


def _unsuitable(option: str, path: Path) -> str:
    if str(path) == STDIN or (path.exists() and not path.is_file()):
        return "is not a plain file"
    if not os.access(path.resolve().parent, os.W_OK):  # a reader must never find half a table
        return "its folder cannot be written"
    if option == "--plot" and path.suffix.lower() not in _PLOT_FORMATS:
        return f"the name must end in one of {', '.join(_PLOT_FORMATS)}"
    if option == "--out" and path.suffix.lower() in _NOT_TABLES:
        return "the table is CSV: give it a name that ends in .csv"
    if path.exists() and _holds_sweeps(path):
        return "holds sweeps, which would be lost"
    return ""


def _holds_sweeps(path: Path) -> bool:
    with open(path, encoding="utf-8", errors="replace") as file:
        return find_dialect(file.readline(200)) is not None
