"""The one-way transmitter on a radio."""

from collections.abc import Iterable
from itertools import takewhile
from typing import Any

from ...blocks.feedback_source import feedback_source
from ...model.scenario import Scenario
from ...simulation.traffic import numbered_packets
from ..transmitter import TransmitterChain
from .device import RadioSide
from .settings import DEFAULT_FEEDBACK, DEFAULT_HEADROOM_DB
from .transmitting import TransmittingRun


class UsrpTransmitter(TransmittingRun):
    """Sends `packets` (endless test packets by default) through `radio`, with feedback from `feedback`.

    The radio may be of either backend. In open loop, `feedback` is unused and nothing connects to it.
    `TransmittingRun` describes the rest.
    """

    def __init__(
        self,
        scenario: Scenario,
        radio: RadioSide,
        feedback: str = DEFAULT_FEEDBACK,
        *,
        full_scale_power: float | None = None,
        headroom_db: float = DEFAULT_HEADROOM_DB,
        policy: str = "moop",
        packets: Iterable[bytes] | None = None,
        users_path: str = "",
        seed: int | None = None,
    ) -> None:
        super().__init__(
            "usrp_tx",
            scenario,
            radio,
            full_scale_power=full_scale_power,
            headroom_db=headroom_db,
            policy=policy,
            users_path=users_path,
        )
        ours = scenario.transmitter
        packets = numbered_packets(ours.packet_len) if packets is None else packets
        chain = TransmitterChain(
            self.graph,
            self.scenario,
            takewhile(lambda _: not self._ending, packets),
            policy=policy,
            users_path=users_path,
            drop_idle=radio.takes_bursts,
            seed=seed,
        )
        self._attach(chain)
        self.feedback = None if ours.open_loop else feedback_source(radio.waveform, feedback)
        if self.feedback is not None:
            self.graph.msg_connect(self.feedback, "feedback", chain.tx, "feedback")

    def summary(self) -> dict[str, Any]:
        """What `gr-crmoop radio tx --json` prints."""
        return super().summary() | {
            "packets_sent": self.chain.tx.packets_sent,
            "open_loop": self.scenario.transmitter.open_loop,
            "feedback_received": self.feedback.received if self.feedback else 0,
            "feedback_dropped": self.feedback.dropped if self.feedback else 0,
        }

    def _is_done(self) -> bool:
        return self.chain.source.exhausted and self.chain.tx.packets_sent == self.chain.source.offered
