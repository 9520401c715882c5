"""Why a loopback run delivered no packet."""

import math
import sys
from dataclasses import dataclass

import numpy as np

from ...model.scenario import Scenario
from .tally import Tally

_SYMBOLS_TO_START = 40  # a sounding frame and the shortest data frame, with their training and headers
_LEAST_SNR_DB = -3.0  # that the link works at: see "Where it ends" in docs/link.md
_SHARE_OF_SHANNON = 0.25  # that a link near its lowest SNR delivers


@dataclass
class Progress:
    """How far a run's packets got.

    `silence` and `waiting` are the last reasons that the transmitter gave, and `note` is the allocator's.
    """

    silence: str = ""
    waiting: str = ""
    note: str = ""
    other_ends_silence: str = ""
    is_silent_at_the_end: bool = False
    frames_heard: int = 0
    packets_sent: int = 0


def why_nothing_arrived(scenario: Scenario, tally: Tally, progress: Progress, handshake: float) -> str:
    """The first step at which the link failed, and what to try.

    `handshake` is the seconds that feedback must spend on its way before data can be sent.
    """
    if progress.silence and (progress.is_silent_at_the_end or not tally.power.value):
        return f"the transmitter was silent: {progress.silence}"
    start_up = handshake + _SYMBOLS_TO_START * scenario.waveform.symbol_time
    if tally.end <= start_up:
        takes = f"about {math.ceil(start_up * 1e3)} ms"
        return f"the run was too short: the link takes {takes} to start. Raise --duration"
    cure = f"The allocator says: {progress.note}" if progress.note else _cure(tally)
    if progress.packets_sent:
        return f"none of the packets that were sent could be decoded. {cure}"
    if progress.other_ends_silence:
        return f"the other end was silent: {progress.other_ends_silence}"
    if progress.waiting:
        return f"the link did not come up: {progress.waiting}. {cure}"
    if not tally.power.value:
        return f"no frame could be made at this allocation and in this time. {cure}"
    if not progress.frames_heard:
        return f"the receiver found none of the frames. {cure}"
    if scenario.link.feedback_loss == 1 and not scenario.transmitter.open_loop:
        return "all the feedback was lost. Lower link.feedback_loss, or use --open-loop"
    bits = 8 * scenario.transmitter.packet_len
    needed = start_up + bits / max(_SHARE_OF_SHANNON * tally.shannon.value, 1.0)
    if _mean_snr_db(tally) >= _LEAST_SNR_DB and tally.end < 2 * needed + scenario.link.feedback_jitter:
        return (
            "the run ended before a whole packet was sent. Raise --duration, or lower transmitter.packet_len"
        )
    return f"the receiver was heard from, but no whole packet could be sent. {cure}"


def _cure(tally: Tally) -> str:
    snr_db = _mean_snr_db(tally)
    if snr_db == -math.inf:
        return "No power was allocated: look at alpha, the policy and the limits"
    if snr_db < _LEAST_SNR_DB:
        return (
            f"The carriers' mean SNR was {snr_db:.0f} dB, and the link needs {_LEAST_SNR_DB:.0f} dB: "
            "it needs more power, looser limits or less path loss"
        )
    return (
        f"The carriers' mean SNR was {snr_db:.0f} dB, which is enough: raise --duration, and look at the "
        "link's delay spread, Doppler and offsets"
    )


def _mean_snr_db(tally: Tally) -> float:
    """Over all the carriers in use, on the true channel."""
    picture = tally.picture
    if picture.gamma is None or picture.power is None or not picture.power.any():
        return -math.inf
    return 10 * math.log10(float(np.mean(picture.gamma * picture.power)) + sys.float_info.min)
