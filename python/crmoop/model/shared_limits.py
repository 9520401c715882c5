"""How the two directions of a link divide the limit of a primary user that hears both.

A user gets the sum of what the two transmitters put in its band, and on radios neither end can see the
other's samples. So each end works out the same fixed shares from the scenario, and keeps to its own. The
shares add up to 1, and nothing that is received can change them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from .primary_user import PrimaryUser
from .scenario import Scenario
from .waveform import Waveform

_LEAST_SHARE = 0.01  # for what the leakage model leaves out. It costs the other direction 0.04 dB
_HEADROOM = 2.0  # on a direction's need, for the allocator's margin and for two ends that differ a little
_ROOT = 4  # of a ratio of leakages: the direction that leaks 40 dB less gets a tenth of the limit


@dataclass(frozen=True)
class SharedLimits:
    """The shares of the direction `ours`, where `theirs` is the other one."""

    ours: Scenario
    theirs: Scenario

    def counterpart(self, user: PrimaryUser) -> PrimaryUser | None:
        """The same user in the other direction: it has that name, in any case, and an overlapping band."""
        other = self._their_users.get(user.name) or self._their_users.get(user.name.casefold())
        if other is None:
            return None
        our_low, our_high = user.band(self.ours.waveform)
        their_low, their_high = other.band(self.ours.waveform)
        return other if our_low < their_high and their_low < our_high else None

    @cached_property
    def _their_users(self) -> dict[str, PrimaryUser]:
        users = self.theirs.primary_users
        return {user.name.casefold(): user for user in users} | {user.name: user for user in users}

    def share(self, user: PrimaryUser) -> float:
        """Our part of the limit of a user in the scenario, from 0.01 to 1.

        A direction's need is the part that it would take with all of `max_power` on its worst carrier. The
        direction that needs less gets its need, up to a half, and the other one the rest. If both needs fit,
        the limit is divided in proportion to them.
        """
        counterpart = self.counterpart(user)
        if counterpart is None:
            return 1.0
        ours = _need(user, self.ours)
        theirs = _need(counterpart, self.theirs)
        less = min(ours, theirs)
        if less >= 0.5 or ours == theirs:
            return 0.5
        if ours + theirs < 1:
            return _share_of(ours < theirs, less / (ours + theirs))
        return _share_of(ours < theirs, less)

    def share_by_band(self, user: PrimaryUser) -> float:
        """Our part of the limit of a user in a table that is followed, from 0.01 to 0.99.

        The other end's table may give that user another path loss, so this goes by the band alone.
        """
        ours = _worst_leakage(user, self.ours.waveform)
        theirs = _worst_leakage(user, self.theirs.waveform)
        if ours == theirs:
            return 0.5
        return _share_of(ours < theirs, (min(ours, theirs) / max(ours, theirs)) ** (1 / _ROOT))

    def told(self) -> Scenario:
        """Our direction as its transmitter is told of it: each user's limit is our part of the whole."""
        users = (replace(user, limit=user.limit * self.share(user)) for user in self.ours.primary_users)
        return replace(self.ours, primary_users=tuple(users))


def _share_of(is_the_weaker: bool, weaker_share: float) -> float:
    weaker_share = min(max(weaker_share, _LEAST_SHARE), 0.5)
    return weaker_share if is_the_weaker else 1 - weaker_share


def _need(user: PrimaryUser, direction: Scenario) -> float:
    """As a share of the user's limit."""
    watts = direction.transmitter.max_power * user.coupling * _worst_leakage(user, direction.waveform)
    return _HEADROOM * watts / user.limit if user.limit else math.inf


def _worst_leakage(user: PrimaryUser, waveform: Waveform) -> float:
    """The greatest share of one carrier's power that counts against the user."""
    return float(user.shares(waveform)[waveform.bins].max())
