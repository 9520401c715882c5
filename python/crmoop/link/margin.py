"""How far below the forecast SNR to load, for a target error rate.

Each report gives the capacity that its frame met, and so the frame's surprise: the decibels by
which the channel was better than forecast. The surprise has a bias, such as the receiver's own losses, and a
variance  still + scale · fading,  where `fading` is what the forecast expected. All three are estimated from
the surprises, which takes far fewer frames than counting errors would. The margin is the target's quantile
of a log-gamma distribution with that variance, since fades are deeper than peaks are high.

Errors are counted only to correct the code's threshold. A frame that was lost for another reason, such as
an overflow, says nothing about the margin, unless that keeps happening.
"""

import math

from scipy.special import digamma, gammaincinv

_DB_PER_NAT = 10 / math.log(10)
_FIRST_BIAS_DB, _FIRST_STILL_DB, _LEAST_STILL_DB = -0.5, 0.4, 0.1
_SCALES = (0.25, 8.0)  # the forecast's variance is trusted to within these factors
#: In fading the model overstates outages by about this much, as capacity flattens in a deep fade.
_TAIL_EXCESS = 5.0
_MEMORY = 48  # frames
_FIRST_WEIGHT = 6  # frames' worth of belief in the first values
_OUTLIER = 3.5  # standard deviations, at which a surprise is clipped (Huber, 1964)
_THRESHOLD_DB = (-0.5, 15.0)  # the correction's range
_STEP_DB = 0.2  # for one error. The steps down balance it at the target (Sampath, Kumar and Holtzman, 1997)
_USUAL_DB = 1.0  # a correction beyond this is taken for a passing trouble, and fades within a second or two
_FADING_FRAMES = 64
_RECENT_FRAMES = 4  # two lost frames within about so many are no accident


class Margin:
    """On a still channel, half of `target_per` is for surprises, and half for errors at the code's threshold."""

    def __init__(self, target_per: float) -> None:
        self._share = target_per / 2
        self._bias, self._still, self._scale = _FIRST_BIAS_DB, _FIRST_STILL_DB**2, 1.0
        self._threshold = self._errors = 0.0  # the correction in dB, and the errors of late
        self._count = _FIRST_WEIGHT

    def spread_db(self, fading: float) -> float:
        """The part of the margin that covers the surprises, given the forecast's variance in dB²."""
        variance = self._still + self._scale * fading
        shape = _DB_PER_NAT**2 / variance + 0.5  # inverts the trigamma function
        outage = min(self._share * _TAIL_EXCESS ** (1 - self._still / variance), 0.5)
        return _DB_PER_NAT * float(digamma(shape) - math.log(gammaincinv(shape, outage))) - self._bias

    def db(self, fading: float) -> float:
        return self.spread_db(fading) + self._threshold

    def measured(self, surprise: float, fading: float, was_enough: bool, has_errors: bool) -> None:
        """A frame's `surprise` in dB. It `was_enough` if it stayed within the frame's `spread_db`."""
        variance = self._still + self._scale * fading
        limit, still_share = _OUTLIER * math.sqrt(variance), self._still / variance
        error = min(max(surprise - self._bias, -limit), limit)
        self._count = min(self._count + 1, _MEMORY)
        self._bias += error * max(still_share, 0.2) / self._count
        excess = (error**2 / variance - 1) / self._count
        self._still = max(self._still * (1 + still_share * excess), _LEAST_STILL_DB**2)
        self._scale = min(max(self._scale * (1 + (1 - still_share) * excess), _SCALES[0]), _SCALES[1])
        if not has_errors:
            self.delivered()
        elif was_enough:
            self._errors += 1
            self._correct(_STEP_DB * self._errors)

    def delivered(self) -> None:
        self._errors *= 1 - 1 / _RECENT_FRAMES
        self._correct(-_STEP_DB * self._share / (1 - self._share) - self._passing())

    def lost(self) -> None:
        """A frame with errors, and no measure of the channel that it met."""
        self._errors += 1
        if self._errors > 1 + 1 / math.e:
            self._correct(_STEP_DB * self._errors)

    def idle(self) -> None:
        """A sounding. What was learnt fades, or a margin too high to send anything would stay for ever."""
        self._correct(-self._passing())
        self._bias += (_FIRST_BIAS_DB - self._bias) / _FADING_FRAMES
        self._still += (_FIRST_STILL_DB**2 - self._still) / _FADING_FRAMES
        self._scale += (1 - self._scale) / _FADING_FRAMES

    def _passing(self) -> float:
        return max(self._threshold - _USUAL_DB, 0) / _FADING_FRAMES

    def _correct(self, change: float) -> None:
        self._threshold = min(max(self._threshold + min(change, 1), _THRESHOLD_DB[0]), _THRESHOLD_DB[1])
