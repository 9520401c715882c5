"""Bands as primary users, and as the table that scenarios and `--users` read."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...files.table_expiry import expiry_line
from ...model.primary_user import MAX_USERS, PrimaryUser
from .bands import Band

MOST_BANDS = MAX_USERS // 2 - 64  # a followed table is held twice while it changes, beside a scenario's users

_HEADER = ("name", "center_freq (Hz)", "bandwidth (Hz)", "limit (W)", "path_loss_db", "notes")
_LONGEST_LINE = 200  # characters: more than the header or an expiry has


@dataclass(frozen=True)
class Protection:
    """What every user is given. A survey is uncalibrated, and hears transmitters, so it cannot tell these."""

    limit: float
    path_loss_db: float

    def __post_init__(self) -> None:
        PrimaryUser("checked", self.limit, self.path_loss_db)

    def users(self, bands: Iterable[Band]) -> tuple[PrimaryUser, ...]:
        return tuple(
            PrimaryUser(band.name, self.limit, self.path_loss_db, band.center_freq, band.bandwidth)
            for band in bands
        )


def user_table(
    bands: Sequence[Band], protection: Protection, silence: str = "", until: float = math.inf
) -> bytes:
    """CSV. A reason for `silence` adds a user that may get nothing anywhere. The table expires at `until`."""
    text = io.StringIO()
    if math.isfinite(until):
        text.write(f"{expiry_line(until)}\n")
    if not bands and not silence:
        return f"{text.getvalue()}[]\n".encode()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADER)
    if silence:
        writer.writerow([silence, "", "", 0, 0, "no power is allowed while this row is here"])
    for band in bands:
        numbers = band.center_freq, band.bandwidth, protection.limit, protection.path_loss_db
        writer.writerow([band.name, *(f"{number:.14g}" for number in numbers), _notes(band)])
    return text.getvalue().encode()


def is_survey_table(path: str) -> bool:
    """Whether the file begins as `user_table` writes it, with or without an expiry."""
    with open(path, encoding="utf-8", errors="replace") as file:
        first_lines = [file.readline(_LONGEST_LINE).strip() for _ in range(2)]
    return ",".join(_HEADER) in first_lines or "[]" in first_lines


def _notes(band: Band) -> str:
    notes = [f"duty {100 * band.duty:.3g}%"] if not math.isnan(band.duty) else []
    notes += [f"{band.over_floor_db:.1f} dB over the floor"] if not math.isnan(band.over_floor_db) else []
    notes += ["".join(letter if letter.isprintable() else " " for letter in band.note)] if band.note else []
    return " / ".join(notes)
