"""How far below the forecast SNR to load, for a target error rate.

Each report gives the capacity that its frame met, and so the frame's surprise: the decibels by which the
channel was better than forecast. The surprise has a bias, such as the receiver's own losses, and a variance
still + scale · fading,  where `fading` is what the forecast expected. All three are estimated from the
surprises, which takes far fewer frames than counting errors would. The margin is the target's quantile of a
log-gamma distribution with that variance, since fades are deeper than peaks are high.

Errors are counted only to correct the code's threshold. A frame that was lost for another reason, such as
an overflow, says nothing about the margin, unless that keeps happening.
"""

import math
from functools import lru_cache

from scipy.special.cython_special import gammaincinv, psi  # for one number, far quicker than the ufuncs

_DB_PER_NAT = 10 / math.log(10)
_FIRST_BIAS_DB = -0.5  # the receiver's own losses, until they are measured
_FIRST_STILL_DB = 0.4  # the surprises' standard deviation on a still channel, likewise
_LEAST_STILL_DB = 0.1  # so that a run of small surprises does not take the whole margin away
_SCALES = (0.25, 8.0)  # the forecast's variance is trusted to within these factors
_TAIL_EXCESS = 6.0  # by which the model overstates outages in fading, as capacity flattens in a deep fade
_MEMORY = 48  # frames over which the surprises are averaged
_FIRST_WEIGHT = 6  # frames' worth of belief in the first values
_FADE_FRAMES = 4  # that one fade lasts, and so count as one for the scale
_LEAST_BIAS_SHARE = 0.1  # of a surprise that counts towards the bias, however much of it is fading
_OUTLIER = 3.5  # standard deviations, at which a surprise is clipped (Huber, 1964)
_LEAST_CORRECTION_DB = -0.5  # a long run without errors may lower the code's threshold only so far
_MOST_CORRECTION_DB = 15.0  # errors that more margin cannot cure must not raise it without end
_STEP_DB = 0.2  # for one error. The steps down balance it at the target (Sampath, Kumar and Holtzman, 1997)
_MOST_STEP_DB = 1.0  # for one of many
_LEARNABLE = 5e-3  # a lower target allows too few errors to learn from
_DB_PER_DECADE = 0.3  # so the margin starts this much higher for each decade below `_LEARNABLE`
_USUAL_DB = 1.0  # a correction of the threshold beyond this is taken for a passing trouble
_FORGETTING = 1 / 64  # of a passing trouble, in each frame
_RECENT_FRAMES = 4  # two lost frames within about so many are no accident


class Margin:
    """On a still channel, half of `target_per` is for surprises, and half for the code's threshold."""

    def __init__(self, target_per: float) -> None:
        self._outage = target_per / 2
        self._bias = _FIRST_BIAS_DB
        self._still_variance = _FIRST_STILL_DB**2
        self._scale = 1.0
        # Two corrections of the code's threshold, learnt from errors: one that lasts, and one that fades.
        self._lasting_db = min(_DB_PER_DECADE * max(math.log10(_LEARNABLE / target_per), 0), _USUAL_DB)
        self._passing_db = 0.0
        self._recent_errors = 0.0  # a count that decays with each frame that is delivered
        self._count = _FIRST_WEIGHT

    def spread_db(self, fading: float) -> float:
        """The part of the margin that covers the surprises, given the forecast's variance in dB²."""
        variance = self._still_variance + self._scale * fading
        outage = min(self._outage * _TAIL_EXCESS ** (1 - self._still_variance / variance), 0.5)
        return _fade_db(variance, outage) - self._bias

    def db(self, fading: float) -> float:
        """The whole link margin, given the variance of the frame's SNR that is forecast, in dB²."""
        return self.spread_db(fading) + self._lasting_db + self._passing_db

    def measured(self, surprise: float, fading: float, was_enough: bool, has_errors: bool) -> None:
        """Learn from a frame whose channel the receiver measured.

        Args:
            surprise: The decibels by which the channel was better than forecast.
            fading: The variance that the forecast expected of that, in dB².
            was_enough: Whether the surprise stayed within the frame's `spread_db`. Errors then show that the
                code needs more than was thought.
            has_errors: Whether any packet was damaged.
        """
        variance = self._still_variance + self._scale * fading
        limit = _OUTLIER * math.sqrt(variance)
        still_share = self._still_variance / variance
        error = min(max(surprise - self._bias, -limit), limit)
        self._count = min(self._count + 1, _MEMORY)
        self._bias += error * max(still_share, _LEAST_BIAS_SHARE) / self._count
        excess = (error**2 / variance - 1) / self._count
        self._still_variance = max(self._still_variance * (1 + still_share * excess), _LEAST_STILL_DB**2)
        scale = self._scale * (1 + (1 - still_share) * excess / _FADE_FRAMES)
        self._scale = min(max(scale, _SCALES[0]), _SCALES[1])
        if not has_errors:
            self.delivered()
        elif was_enough:
            raised = self._lasting_db + self._count_error()
            self._lasting_db = min(raised, _USUAL_DB)
            self._passing_db = min(self._passing_db + raised - self._lasting_db, _MOST_CORRECTION_DB)

    def delivered(self) -> None:
        """A frame without errors lowers the margin a little."""
        self._recent_errors *= 1 - 1 / _RECENT_FRAMES
        self._lasting_db = max(
            self._lasting_db - _STEP_DB * self._outage / (1 - self._outage), _LEAST_CORRECTION_DB
        )
        self._passing_db *= 1 - _FORGETTING

    def lost(self) -> None:
        """A frame with errors, and no measure of the channel that it met."""
        step = self._count_error()
        if self._recent_errors > 1 + 1 / math.e:
            self._passing_db = min(self._passing_db + step, _MOST_CORRECTION_DB)

    def idle(self) -> None:
        """A sounding. What was learnt fades, or a margin too high to send anything would stay for ever."""
        self._passing_db *= 1 - _FORGETTING
        self._bias += (_FIRST_BIAS_DB - self._bias) * _FORGETTING
        self._still_variance += (_FIRST_STILL_DB**2 - self._still_variance) * _FORGETTING
        self._scale += (1 - self._scale) * _FORGETTING

    def _count_error(self) -> float:
        """Count an error, and give the margin's step up in dB, which grows while errors keep coming."""
        self._recent_errors += 1
        return min(_STEP_DB * self._recent_errors, _MOST_STEP_DB)


@lru_cache(maxsize=4)  # a frame asks twice
def _fade_db(variance: float, outage: float) -> float:
    """From the mean down to the `outage` quantile of a log-gamma distribution with this variance in dB²."""
    shape = _DB_PER_NAT**2 / variance + 0.5  # inverts the trigamma function
    return _DB_PER_NAT * (psi(shape) - math.log(gammaincinv(shape, outage)))
