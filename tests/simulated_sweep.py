"""Sweep files as the tools write them, of a made-up spectrum. None of this uses the code under test.

.venv/bin/python tests/simulated_sweep.py sweep.csv     # the sweep in docs/survey.md
"""

import sys
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import numpy as np

START = datetime(2025, 1, 1, 20)


@dataclass
class Signal:
    """From `low` to `high` MHz, `db` over the noise, in the sweeps listed in `on`, or in all."""

    low: float
    high: float
    db: float
    on: object = None


@dataclass
class Tool:
    """Sweeps `low` to `high` MHz in rows of `hop` MHz and `bins` bins, each the mean of `averages`."""

    name: str
    low: float
    high: float
    hop: float = 2.0
    bins: int = 16
    averages: int = 1000
    pace: float = 1.0
    droop_db: float = 0.0

    def __post_init__(self):
        if self.name == "hackrf_sweep":
            self.hop, self.averages = 5.0, 1
        self.starts = np.arange(self.low, self.high - self.hop / 2, self.hop)
        middle = 0.5 if self.name == "hackrf_sweep" or self.bins == 1 else 0.0
        self.mhz = self.starts[:, None] + (np.arange(self.bins) + middle) * self.hop / self.bins

    def levels(self, count, signals=(), floor=lambda mhz: -40 + 0 * mhz, seed=0):
        """In dB, by sweep, row and bin."""
        power = np.ones((count, *self.mhz.shape))
        for signal in signals:
            on = slice(None) if signal.on is None else list(signal.on)
            power[on] += ((self.mhz >= signal.low) & (self.mhz < signal.high)) * 10 ** (signal.db / 10)
        power *= np.random.default_rng(seed).gamma(self.averages, 1 / self.averages, power.shape)
        droop = self.droop_db * np.linspace(-1, 1, self.bins) ** 4
        return 10 * np.log10(power) + floor(self.mhz) - droop

    def date(self, seconds):
        """What the tool's clock reads at this `time.time()`: UTC for soapy_power, or else local time."""
        zone = timezone.utc if self.name == "soapy_power" else None
        return datetime.fromtimestamp(seconds, zone)

    def text(self, levels, first=0, ending=None):
        """The dates run from `START`, or up to `ending`, which is the last sweep's `time.time()`."""
        order, step = np.arange(len(self.starts)), self.hop * 1e6 / self.bins
        if self.name == "hackrf_sweep":
            order = order.reshape(-1, 4)[:, [0, 2, 1, 3]].ravel()
        lines = []
        for index, sweep in enumerate(levels, first):
            if ending is None:
                date = START + timedelta(seconds=index * self.pace)
            else:
                still_to_come = first + len(levels) - 1 - index
                date = self.date(ending - still_to_come * self.pace)
            when = date.strftime("%Y-%m-%d, %H:%M:%S.%f")
            for row in order:
                low, high = self.starts[row] * 1e6, (self.starts[row] + self.hop) * 1e6
                cells = [f"{value:.2f}" for value in sweep[row].tolist()]
                if self.name == "hackrf_sweep":
                    head = f"{when}, {low:.0f}, {high:.0f}, {step:.2f}, {4 * self.bins}"
                elif self.name == "rtl_power":
                    head = f"{when[:-7]}, {low:.0f}, {high:.0f}, {step:.2f}, {self.averages}"
                    cells.append(cells[-1])
                else:
                    head = f"{when[:-7]}, {low}, {high}, {step}, {self.averages * self.bins}"
                    cells = [str(value) for value in sweep[row].astype("f4")]
                lines.append(f"{head}, {', '.join(cells)}\n")
        return "".join(lines)

    def write(self, path, *args, ending=None, **options):
        path.write_text(self.text(self.levels(*args, **options), ending=ending))
        return str(path)


def manual_sweep():
    """Twenty minutes of UHF: television, two microphones, and telemetry that is on once."""
    tool = Tool("rtl_power", 470, 530, averages=200, pace=10, droop_db=2)
    signals = [
        Signal(474.2, 481.8, 22),
        Signal(490.2, 497.8, 5),
        Signal(514.2, 521.8, 14),
        Signal(485.9, 486.2, 18, [*range(10, 45), *range(80, 105)]),
        Signal(510.4, 510.7, 12, range(50, 120)),
        Signal(525.5, 526.5, 15, [70]),
    ]
    return tool.text(tool.levels(120, signals, lambda mhz: -38 - (mhz - 470) / 8))


if __name__ == "__main__":
    with open(sys.argv[1], "w") as file:
        file.write(manual_sweep())
