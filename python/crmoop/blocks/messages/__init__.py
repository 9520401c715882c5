"""Every message format, to and from PMTs. Readers raise ValueError on anything else."""

import re
import sys
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pmt

from ...model.checks import number, whole
from ...model.primary_user import SIMULATED_FIELDS, PrimaryUser
from ...model.waveform import Waveform
from ...modem.frame.feedback import Feedback, Reception
from ...protection.user_registry import USER_FIELDS
from ...solver.algebra import largest, within
from ..runtime import vectors
from ..runtime.values import (
    MAX_VECTOR,
    Pmt as Pmt,
    extended as extended,
    lookup as lookup,
    lookup_number as lookup_number,
    pack as pack,
    pdu as pdu,
    read_dict as read_dict,
    read_pdu,
    split_pdu as split_pdu,
    symbol as symbol,
    texts_in,
    unpack as unpack,
)

#: The stream tag on the first item that an allocation applies to. Its value is the allocation's PDU.
ALLOCATION_TAG = "allocation"
LENGTH_TAG = "packet_len"

_USER_WORD = re.compile(r"\b(name|limit|path_loss_db|center_freq|bandwidth)\b", re.IGNORECASE)
_MEASURES = {"capacity": 1e3, "doppler": 1e9, "unknowns": 1e3}  # feedback may have them, up to these
_LEAST_DUTY = 0.02  # a report on less than this holds only the edge of a burst


def vector_of(value: Any, length: int, kind: str, what: str) -> np.ndarray:
    """`value` if it is `length` finite numbers of this NumPy kind, `f` or `c`."""
    _check_form(value, length, kind, what)
    if np.count_nonzero(np.isfinite(value)) < value.size:
        raise ValueError(f"{what} is not finite")
    return value


def watts_of(value: Any, length: int, what: str, most: float = 1e30) -> np.ndarray:
    _check_form(value, length, "f", what)
    if not within(value, 0.0, min(most, sys.float_info.max)):
        vector_of(value, length, "f", what)
        raise ValueError(f"{what} must be from 0 to {most:g} W")
    return value


def _check_form(value: Any, length: int, kind: str, what: str) -> None:
    if not isinstance(value, np.ndarray) or value.dtype.kind != kind or len(value) != length:
        raise ValueError(
            f"{what} must be a vector of {length} {'real' if kind == 'f' else 'complex'} numbers"
        )


def packet(data: bytes) -> Pmt:
    return pmt.cons(pmt.PMT_NIL, vectors.of_bytes(bytes(data)))


def read_packet(message: Pmt) -> bytes:
    data = vectors.bytes_of(split_pdu(message)[1], MAX_VECTOR)
    if data is None:
        raise ValueError("a packet must be a short vector of bytes")
    return data


def csi(channel: np.ndarray, noise_power: np.ndarray | None = None) -> Pmt:
    return pdu(
        {} if noise_power is None else {"noise_power": noise_power}, channel.astype(complex, copy=False)
    )


def read_csi(message: Pmt, fft_len: int) -> tuple[np.ndarray, Any]:
    """The channel, and the noise power as given, if it is."""
    meta, vector = read_pdu(message)
    return vector_of(vector, fft_len, "c", "the estimate"), lookup(meta, "noise_power")


def read_allocation(message: Pmt, fft_len: int, most: float = 1e30) -> tuple[Pmt, np.ndarray]:
    """The metadata, still a PMT, and the watts."""
    meta, vector = read_pdu(message)
    return meta, watts_of(vector, fft_len, "the allocation", most)


def read_mean_power(tag_value: Pmt, fft_len: int) -> np.ndarray | None:
    """The mean watts on each subcarrier behind an `allocation` tag, or None if the tag is not ours."""
    try:
        meta, vector = split_pdu(tag_value)
        mean = lookup(meta, "mean_power")
        return watts_of(unpack(vector) if mean is None else mean, fft_len, "mean_power")
    except ValueError:
        return None


def read_bands(meta: Pmt) -> tuple[list[tuple[float, float]], np.ndarray]:
    """The `bands` of an allocation or a report: edges in cycles a sample, and watts for each."""
    flat = lookup(meta, "bands")
    if flat is None:
        return [], np.zeros(0)
    is_real = isinstance(flat, np.ndarray) and flat.dtype.kind == "f"
    if not is_real or len(flat) % 3 or not within(flat, -np.inf, np.inf):
        raise ValueError("bands must be real numbers in threes")
    return [(low, high) for low, high, _ in flat.reshape(-1, 3).tolist()], flat[2::3]


def pulse(waveform: Waveform) -> np.ndarray:
    """What the limiter needs to model a band beyond the samples."""
    ends = waveform.carriers[0], waveform.carriers[-1]
    return np.array([waveform.fft_len, waveform.cp_len, waveform.rolloff, *ends], float)


def read_pulse(meta: Pmt) -> Waveform | None:
    """An allocation's `pulse`, as a waveform at one sample a second whose carriers are the outermost two."""
    given = lookup(meta, "pulse")
    return None if given is None else _pulse_waveform(*vector_of(given, 5, "f", "pulse").tolist())


@lru_cache(maxsize=8)
def _pulse_waveform(fft_len: int, cp_len: int, rolloff: int, lowest: int, highest: int) -> Waveform:
    return Waveform(fft_len, cp_len, 1.0, 0.0, rolloff, list({lowest, highest}))


def user(primary_user: PrimaryUser, **more: Any) -> Pmt:
    """Every field that protection depends on, so that it replaces what was said before."""
    names = (name for name in USER_FIELDS if name not in SIMULATED_FIELDS)
    fields = {name: getattr(primary_user, name) for name in names}
    if primary_user.selectivity is not None:
        fields["selectivity"] = np.array(primary_user.selectivity)
    return pack(fields | more)


def read_user(message: Pmt) -> dict[str, Any]:
    """A `pu` message of any shape. Users in a list, a nested dict or JSON show as fields with no value."""
    entries: dict[str, Any] = {}
    with suppress(ValueError):
        entries = read_dict(message)
    if not isinstance(entries.get("name"), str):
        given = {key.lower() for key in entries}
        words = {word.lower() for text in texts_in(message) for word in _USER_WORD.findall(text)}
        entries |= dict.fromkeys(words - given)
    return entries


def read_command(message: Pmt) -> dict[str, Any]:
    """A command in any of gr-uhd's forms: a dict, a pair, or a tuple of key, value and channel."""
    if pmt.is_tuple(message) and pmt.length(message) in (2, 3):
        key, value, *channel = (pmt.tuple_ref(message, index) for index in range(pmt.length(message)))
        message = pmt.dict_add(pack({"chan": channel[0]} if channel else {}), key, value)
    command = read_dict(message)
    for key in command.keys() & {"tune", "mtune", "gain"}:
        value = command[key]
        if isinstance(value, pmt.pmt_base) and pmt.is_pair(value):
            is_dict = pmt.is_dict(value)
            command[key] = read_dict(value) if is_dict else (unpack(pmt.car(value)), unpack(pmt.cdr(value)))
    return command


def feedback(report: Feedback, waveform: Waveform, time: float) -> Pmt:
    meta = {
        "frame": report.frame,
        "noise_power": waveform.spread(report.noise),
        "rows": report.rows,
        "good": report.good,
        "bad": report.bad,
        "time": time,
        "ldpc": report.ldpc,
    }
    meta |= {key: float(value) for key in _MEASURES if (value := getattr(report, key)) is not None}
    return pdu(meta, waveform.spread(report.gain))


def heard(reception: Reception, waveform: Waveform, time: float) -> Pmt:
    """A `feedback` message that holds the frame's packets too, each behind its length."""
    message = feedback(reception.feedback, waveform, time)
    joined = b"".join(len(data).to_bytes(2, "big") + data for data in reception.packets)
    meta = pmt.acons(symbol("packets"), vectors.of_bytes(joined), pmt.car(message))
    return pmt.cons(meta, pmt.cdr(message))


def read_heard_packets(message: Pmt) -> list[bytes]:
    joined = vectors.bytes_of(pmt.dict_ref(split_pdu(message)[0], symbol("packets"), pmt.PMT_NIL))
    if joined is None:
        raise ValueError("it has no packets")
    packets, at = [], 0
    while at < len(joined):
        start, at = at + 2, at + 2 + int.from_bytes(joined[at : at + 2], "big")
        packets.append(joined[start:at])
    return packets


def read_feedback(message: Pmt, waveform: Waveform) -> Feedback:
    meta, vector = read_pdu(message)
    gain = vector_of(vector, waveform.fft_len, "c", "the gain")[waveform.bins]
    noise = watts_of(lookup(meta, "noise_power"), waveform.fft_len, "noise_power")[waveform.bins]
    if not within(noise, 1e-60, np.inf) or largest(np.abs(gain) ** 2 / noise) > 1e12:
        raise ValueError("the signal-to-noise ratio is absurd")
    frame, good, bad = (whole(key, lookup_number(meta, key), 0, 1 << 20) for key in ("frame", "good", "bad"))
    rows, has_ldpc = whole("rows", lookup_number(meta, "rows"), 1, 255), lookup(meta, "ldpc") is True
    given = {key: value for key in _MEASURES if (value := lookup_number(meta, key)) is not None}
    measures = {key: number(key, value, 0, _MEASURES[key]) for key, value in given.items()}
    return Feedback(frame, gain, noise, rows, good, bad, has_ldpc, **measures)


def read_measured(message: Pmt, fft_len: int) -> tuple[dict[tuple[float, float], float], np.ndarray | None]:
    """Watts while transmitting for each band, and the `power` sent."""
    if not pmt.is_dict(message):
        raise ValueError("it is not a dict")
    duty, sent = number("duty", lookup_number(message, "duty"), 0, 1), lookup(message, "power")
    bands, watts = read_bands(message)
    # Users of one band may hear different amounts beside it. In this order, the most is what is kept.
    measured = dict(sorted(zip(bands, (watts / duty).tolist(), strict=True))) if duty > _LEAST_DUTY else {}
    return measured, None if sent is None else watts_of(sent, fft_len, "power")


def read_spectrum(message: Pmt) -> np.ndarray | None:
    """A report's watts in each bin while transmitting, if it tells them."""
    duty, spectrum = number("duty", lookup_number(message, "duty"), 0, 1), lookup(message, "spectrum")
    if spectrum is None or duty <= _LEAST_DUTY:
        return None
    return watts_of(spectrum, max(np.size(spectrum), 1), "spectrum") / duty


def metadata(message: Pmt) -> Pmt:
    """A dict itself, or that of a PDU."""
    return message if pmt.is_dict(message) else split_pdu(message)[0]


def read_time(message: Pmt) -> float:
    """The `time` of a dict or a PDU."""
    return number("time", lookup_number(metadata(message), "time"), 0)
