"""What `radio duplex` tells a person, while it runs and at the end."""

from typing import TYPE_CHECKING, Any

from .tables import print_facts, print_masks, print_shares, print_users, scaled
from .usrp_report import level, reception_facts, transmission_facts

if TYPE_CHECKING:
    from ..flowgraphs.radio.duplex import DuplexEnd


def duplex_status(end: "DuplexEnd") -> str:
    counts, meter = end.link.counts(), end.intake.meter
    traffic = "{packets_sent} packets sent, {packets_received} received".format(**counts)
    state = "silent" if end.link.silent else "no link" if end.link.waiting else "link up"
    underflows = f", {end.tally.underflows} underflows" if end.tally.underflows else ""
    overflows = f", {meter.overflows} overflows" if meter.overflows else ""
    return f"{state}, {traffic}{underflows}{overflows}, hearing {level(meter.recent_db, meter.clipped)}"


def print_duplex(summary: dict[str, Any]) -> None:
    heard = reception_facts(summary["receiver"])
    facts = transmission_facts(summary) | {
        "sent": "{packets_sent} packets, {retransmissions} of them again, and {packets_given_up} given up; "
        "{packets_dropped} met a full queue".format(**summary),
        "feedback": f"{summary['feedback_share']:.1%} of our frames' capacity",
        "receiver": heard["radio"],
        "heard": f"{heard['level']}; {heard['stream']}",
        "received": f"{summary['packets_received']} packets, at {scaled(summary['goodput_bps'], 'bit/s')}",
    }
    if summary["waiting"]:
        facts["no link"] = summary["waiting"]
    elif summary["why_nothing_was_sent"]:
        facts["nothing sent"] = summary["why_nothing_was_sent"]
    if file := summary.get("sent_file"):
        facts["our file"] = _sent(file)
    if file := summary.get("received_file"):
        facts["their file"] = _received(file)
    print_facts(facts)
    print_users(summary["primary_users"])
    print_shares(summary["primary_users"])
    print_masks(summary["masks"])


def _sent(file: dict[str, Any]) -> str:
    if file["refused"]:
        return "NOT delivered: the other end has no --receive, no room, or a file already"
    if file["intact"]:
        return "the other end has all {bytes} bytes, with the same SHA-256 hash".format(**file)
    return "NOT known to have arrived: the other end has not answered with its hash"


def _received(file: dict[str, Any]) -> str:
    if file["bytes"] is None:
        return "none of it came"
    if file["intact"]:
        return "all {bytes} bytes arrived, with the same SHA-256 hash".format(**file)
    missing = sum(stop - start for start, stop in file["missing_ranges"])
    if missing:
        return f"NOT whole: zeros stand for {missing} of its {file['bytes']} bytes"
    return "NOT known to be whole: " + ("its hash differs" if file["sha256"] else "its hash did not come")
