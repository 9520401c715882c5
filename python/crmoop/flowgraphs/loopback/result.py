"""What a loopback run showed."""

from dataclasses import dataclass, field
from typing import Any

from ...model.mask import Mask
from ...model.scenario import Scenario
from ...model.waveform import Waveform
from ...simulation.traffic import DeliveryCheck
from .tally import Tally
from .victim import Reception


def mask_reach(mask: Mask, waveform: Waveform) -> float:
    """Hertz from our centre to the far edge of the first window in which the mask has its last level."""
    points = [freq for freq, _ in mask.points] if len({level for _, level in mask.points}) > 1 else []
    edges = [freq + side * mask.resolution for freq in points for side in (-1, 1)] + list(mask.band or ())
    return max([mask.resolution / 2, *(abs(edge - waveform.center_freq) for edge in edges)])


@dataclass(frozen=True)
class LoopbackResult:
    scenario: Scenario
    policy: str
    seed: int
    wall_time: float
    tally: Tally
    packets_sent: int
    delivered: DeliveryCheck
    receivers: dict[str, Reception] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()
    #: For a two-way link: further keys of the summary, and those that it changes.
    more: dict[str, Any] = field(default_factory=dict)
    silent: str = ""
    policy_error: str = ""
    why_nothing_arrived: str = ""

    def summary(self) -> dict[str, Any]:
        """What `gr-crmoop loopback --json` prints."""
        tally, goodput = self.tally, 8 * self.delivered.bytes / self.tally.end
        users = {
            entry.user.name: {
                "limit_w": entry.user.limit,
                "predicted_w": entry.predicted.value,
                "measured_w": entry.measured.value,
                "worst_100ms_w": entry.worst,
                "measurable": entry.user.bandwidth is None
                or max(map(abs, entry.user.sampled_band(self.scenario.waveform))) <= 0.5,
            }
            for entry in tally.users
        }
        masks = {
            meter.mask.name: meter.worst._asdict()
            | {"measurable": mask_reach(meter.mask, meter.waveform) <= meter.waveform.samp_rate / 2}
            for meter in tally.masks
        }
        return {
            "scenario": self.scenario.name,
            "policy": self.policy,
            "seed": self.seed,
            "alpha": tally.alpha.value,
            "duration_s": tally.end,
            "wall_s": self.wall_time,
            "tx_power_w": tally.power.value,
            "shannon_bps": tally.shannon.value,
            "packets_sent": self.packets_sent,
            "packets_received": self.delivered.packets,
            "packets_wrong": self.delivered.wrong,
            "goodput_bps": goodput,
            "bits_per_joule": goodput / tally.power.value if tally.power.value else 0.0,
            "primary_users": users,
            "masks": masks,
            "receivers": {name: reception._asdict() for name, reception in self.receivers.items()},
            "ignored": list(self.ignored),
            "silent": self.silent,
            "policy_error": self.policy_error,
            "why_nothing_arrived": self.why_nothing_arrived,
        } | self.more
