"""Reads allocations' messages for a `protection.permit.Permit`, on the wall clock."""

import math
import time

import pmt

from ...model.checks import number, positive
from ...protection.permit import Grant, Permit
from . import Pmt, lookup, split_pdu, symbol


class MessagePermit:
    """`timeout` is the most seconds for which any allocation holds; 0 is no bound."""

    def __init__(self, timeout: float = 0.0) -> None:
        self._permit = Permit(timeout)
        self._last_seq: int | None = None
        self._last_meta = pmt.PMT_NIL

    @property
    def has_ended(self) -> bool:
        """Whether the allocator has said that it is gone for good."""
        grant = self._permit.grant
        return grant is not None and grant.ended is not None

    @property
    def withheld(self) -> str:
        """The allocator's own reason for allocating nothing."""
        grant = self._permit.grant
        return grant.silent if grant else ""

    @property
    def is_starting(self) -> bool:
        return self._permit.is_starting(time.monotonic())

    def refusal(self) -> str:
        return self._permit.refusal(time.monotonic())

    def take(self, meta: Pmt, arrived: float) -> bool:
        """Take in an allocation that came at that time. True if it only renews the one before."""
        grant = _read_grant(meta)
        self._permit.take(grant, arrived)
        given_seq = lookup(meta, "seq")
        seq = given_seq if isinstance(given_seq, int) else None
        may_renew = grant.valid_for < math.inf and seq is not None and seq == self._last_seq
        is_renewal = may_renew and pmt.equal(_content(self._last_meta), _content(meta))  # all count from 0
        self._last_seq = seq
        self._last_meta = meta
        return is_renewal

    def skim(self, message: Pmt) -> None:
        """For a port's messages that a newer one replaces."""
        self._permit.notice(_read_grant(split_pdu(message)[0]), time.monotonic())


def _read_grant(meta: Pmt) -> Grant:
    valid_for = lookup(meta, "valid_for")
    allocator = lookup(meta, "allocator")
    silent = lookup(meta, "silent")
    ended = lookup(meta, "ended")
    is_signed = isinstance(allocator, int) and isinstance(valid_for, float)
    return Grant(
        valid_for=math.inf
        if valid_for is None or valid_for == math.inf
        else number("valid_for", valid_for, 0),
        allocator=allocator if is_signed else None,
        silent="" if silent is None else str(silent),
        ended=None if ended is None else str(ended),
    )


def _content(meta: Pmt) -> Pmt:
    """What a renewal leaves as it was."""
    return pmt.dict_delete(pmt.dict_delete(meta, symbol("valid_for")), symbol("ended"))


def told_full_scale(meta: Pmt) -> float | None:
    """The radio's full scale in watts, if the allocator has been told that it has changed."""
    given = lookup(meta, "full_scale_power")
    return None if given is None else positive("full_scale_power", given)
