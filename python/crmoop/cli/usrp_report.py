"""What the `usrp` and `radio` commands tell a person, while they run and at the end."""

import math
from typing import TYPE_CHECKING, Any

from .tables import print_facts, print_masks, print_users, scaled
from .transfer import describe

if TYPE_CHECKING:
    from ..flowgraphs.radio.rx import UsrpReceiver
    from ..flowgraphs.radio.tx import UsrpTransmitter

_CALIBRATIONS = {"user": "as given", "uhd": "by UHD's calibration"}


def transmission_status(end: "UsrpTransmitter") -> str:
    is_waiting = end.feedback is not None and not end.feedback.received
    state = "no feedback yet" if is_waiting else f"{end.chain.tx.packets_sent} packets sent"
    silent = ", silent" if end.chain.tx.silent else ""
    underflows = f", {end.tally.underflows} underflows" if end.radio.takes_bursts else ""
    return f"{state}{underflows}{silent}"


def reception_status(end: "UsrpReceiver") -> str:
    state = f"{end.count.packets} packets received" if end.rx.frames_received else "no frame yet"
    overflows = f", {end.meter.overflows} overflows" if end.radio.settings.backend == "uhd" else ""
    return f"{state}{overflows}, {level(end.meter.recent_db, end.meter.clipped)}"


def transmission_facts(summary: dict[str, Any]) -> dict[str, str]:
    full_scale = 10 * math.log10(summary["full_scale_power_w"]) + 30
    power, most = scaled(summary["tx_power_w"], "W"), scaled(summary["max_power_w"], "W")
    facts = {
        "scenario": "{scenario} ({policy})".format(**summary),
        "radio": _radio(summary),
        "full scale": f"{full_scale:.1f} dBm, {_CALIBRATIONS[summary['calibration']]}",
        "time": "{duration_s:.1f} s, {on_air_s:.1f} s of it on the air".format(**summary),
        "power": f"{power} in bursts, of at most {most}",
        "level": level(summary["peak_dbfs"], summary["clipped_samples"]),
        "stream": "{underflows} underflows, {sequence_errors} sequence errors".format(**summary),
    }
    if "starved_s" in summary:
        facts["stream"] = "without samples for {starved_s:.2g} s, as far as the clock shows".format(**summary)
    return facts


def print_transmission(summary: dict[str, Any]) -> None:
    facts = transmission_facts(summary) | {
        "feedback": "{feedback_received} messages, and {feedback_dropped} dropped".format(**summary),
        "packets": "{packets_sent} sent".format(**summary),
    }
    if summary["open_loop"]:
        facts["feedback"] = "none: open loop"
    if summary["why_nothing_was_sent"]:
        facts["nothing sent"] = summary["why_nothing_was_sent"]
    if "file" in summary:
        facts["file"] = _file_state(summary["file"])
    print_facts(facts)
    print_users(summary["primary_users"])
    print_masks(summary["masks"])


def reception_facts(summary: dict[str, Any]) -> dict[str, str]:
    stream = "{overflows} overflows, {lost_samples} samples lost".format(**summary)
    if summary["overflows"] is None:
        stream = "overflows are not counted: gr-soapy prints sO for each"
    heard = level(summary["peak_dbfs"], summary["clipped_samples"])
    return {"radio": _radio(summary), "level": heard, "stream": stream}


def print_reception(summary: dict[str, Any]) -> None:
    facts = reception_facts(summary) | {
        "time": "{duration_s:.1f} s".format(**summary),
        "packets": "{packets_received} in {frames_received} frames".format(**summary),
        "goodput": scaled(summary["goodput_bps"], "bit/s"),
    }
    if summary["why_nothing_arrived"]:
        facts["nothing came"] = summary["why_nothing_arrived"]
    if "recording" in summary:
        facts["recording"] = "{samples} samples in {path}".format(**summary["recording"])
    if "trace" in summary:
        facts["trace"] = (
            _trace_state(summary["trace"]) if summary["frames_received"] else "not written: no frame came"
        )
    if "file" not in summary:
        facts["packets"] += ", {packets_missing} missing".format(**summary)
    else:
        facts["file"] = "none of it came" if summary["file"]["bytes"] is None else describe(summary["file"])
    print_facts(facts)


def _trace_state(trace: dict[str, Any]) -> str:
    if not trace["rows"]:
        return "not written: no frame told its amplitudes. Send with --open-loop and no users or masks"
    rows = "{rows} rows in {path}, {interval_s:g} s apart; {held_rows} repeat the one before".format(**trace)
    return (
        f"{rows}; {len(trace['unmeasured_carriers'])} carriers are interpolated"
        + "; it is full" * trace["cut_short"]
    )


def _file_state(file: dict[str, bool]) -> str:
    if file["sent"]:
        return "sent"
    return (
        "given to the device, which did not confirm its end" if file["handed_over"] else "not sent to its end"
    )


def _radio(summary: dict[str, Any]) -> str:
    tuning = f"{summary['center_freq_hz'] / 1e6:.10g} MHz, {summary['samp_rate_hz'] / 1e6:.7g} MS/s"
    return tuning + ", gain {gain_db:g} dB, {antenna}, {clock_source} clock".format(**summary)


def level(peak_db: float | None, clipped: int) -> str:
    if peak_db is None:
        return "silence"
    return f"peak {peak_db:.1f} dBFS" + (f", {clipped} samples clipped" if clipped else "")
