"""One end of a two-way link, on a full-duplex radio."""

import math
from dataclasses import replace
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from ...blocks import messages
from ...blocks.message_sink import message_sink
from ...blocks.transceiver import transceiver
from ...mac.file_exchange import FileExchange
from ...model.primary_user import PrimaryUser
from ...model.scenario import Scenario
from ...model.shared_limits import SharedLimits
from ...simulation.traffic import numbered_packets
from ..transmitter import TransmitterChain
from .device import RadioSide
from .intake import Intake
from .settings import DEFAULT_HEADROOM_DB
from .traffic import PacketCount
from .transmitting import TransmittingRun

if TYPE_CHECKING:
    from .tunnel import Tunnel

_QUEUE_TIME = 0.04  # seconds of sending: about a round trip, which keeps TCP at the link's rate
_LEAST_LINGER, _MOST_LINGER = 0.5, 5.0  # seconds after the files, for the other end to hear our last word


class DuplexEnd(TransmittingRun):
    """Transmits on `radio` inside the `scenario`'s limits, and receives on `receiving`.

    It carries the IP packets of `tunnel`, or the `files`, after which it ends, or else test packets. It keeps
    to its share of each limit, and leaves the rest to the other end.
    `TransmittingRun` describes the rest. `is_way_back` only keeps two ends on one host off each other's core.
    """

    def __init__(
        self,
        scenario: Scenario,
        radio: RadioSide,
        receiving: RadioSide,
        *,
        full_scale_power: float | None = None,
        headroom_db: float = DEFAULT_HEADROOM_DB,
        policy: str = "moop",
        users_path: str = "",
        files: FileExchange | None = None,
        tunnel: "Tunnel | None" = None,
        is_way_back: bool = False,
    ) -> None:
        super().__init__(
            "radio_duplex",
            scenario,
            radio,
            full_scale_power=full_scale_power,
            headroom_db=headroom_db,
            policy=policy,
            users_path=users_path,
        )
        self._shared = SharedLimits(scenario, scenario.way_back())
        self._own_users = {user.name for user in scenario.primary_users}
        self._shares: dict[
            str, tuple[float, float]
        ] = {}  # by name: our share of a limit, and all of it in watts
        graph, length, is_test = self.graph, scenario.transmitter.packet_len, not (files or tunnel)
        self._is_idle = not is_test and not (files and files.has_source)
        self._core = -2 if is_way_back else -1
        options: dict[str, Any] = {"max_delay": math.inf} if files else {}
        chain = TransmitterChain(
            graph,
            self.scenario,
            takewhile(lambda _: is_test and not self._ending, numbered_packets(length)),
            policy=policy,
            users_path=users_path,
            two_way=transceiver,
            rx_waveform=receiving.waveform,
            drop_idle=radio.takes_bursts,
            queue_time=0 if is_test else _QUEUE_TIME,
            **options,
        )
        self._attach(chain)
        self.link: transceiver = chain.tx
        self.intake, self.count = Intake(graph, receiving, self.link), PacketCount()
        self.files = files or FileExchange(None, None, length)  # which refuses the other end's
        self._tunnel, self._restarts, self._settled = tunnel, 0, math.inf
        self._traffic = message_sink(pdus=self._take_packet, ready=self._offer)
        graph.msg_connect(self.link, "pdus", self._traffic, "pdus")
        graph.msg_connect(self.link, "ready", self._traffic, "ready")
        if tunnel:
            graph.msg_connect(tunnel.block, "pdus", self.link, "pdus")
            graph.msg_connect(self.link, "pdus", tunnel.block, "pdus")
        self._sides.append(receiving)
        self._watched += [self.intake.meter, self._traffic]
        self._heard = (0, 0.0)  # samples, and when that last changed
        self._waiting = ""

    def summary(self) -> dict[str, Any]:
        """What `gr-crmoop radio duplex --json` prints, but for the files."""
        summary = super().summary()
        for name, figures in summary["primary_users"].items():
            share, whole_limit = self._shares.get(name, (1.0, figures["limit_w"]))
            ours = figures["worst_100ms_w"]
            if not figures["measurable"]:
                ours = max(ours, figures["predicted_w"])
            figures["share"] = share
            figures["whole_limit_w"] = whole_limit
            figures["both_ends_w"] = ours + (1 - share) * whole_limit
        return summary | {
            **self.link.counts(),
            "goodput_bps": 8 * self.count.bytes / self.elapsed if self.elapsed else 0.0,
            "waiting": self._waiting,
            "receiver": self.intake.summary(),
        }

    def _our_part(self, user: PrimaryUser) -> PrimaryUser:
        is_listed = user.name not in self._own_users
        share = self._shared.share_by_band(user) if is_listed else self._shared.share(user)
        self._shares[user.name] = share, user.limit
        return super()._our_part(replace(user, limit=share * user.limit))

    def _take_packet(self, message: messages.Pmt) -> None:
        packet = messages.read_packet(message)
        if not self.count.take(packet):
            self.files.take(packet)

    def _offer(self, _: messages.Pmt) -> None:
        if (restarts := self.link.counts()["peer_restarts"]) != self._restarts:
            self._restarts = restarts
            self.files.peer_restarted()
        self.files.offer(lambda packet: self.link.send(packet, 0))

    def _position(self) -> float:
        """It stands still if either side does."""
        if self.intake.meter.samples != self._heard[0]:
            self._heard = self.intake.meter.samples, super()._position()
        return self._heard[1]

    def _is_done(self) -> bool:
        if self.files.is_settled:
            self._settled = min(self._settled, self.elapsed)
        is_busy = self.link.packets_queued or self.link.packets_unconfirmed
        return self.elapsed - self._settled >= (_MOST_LINGER if is_busy else _LEAST_LINGER)

    def _wind_down(self) -> None:
        self._waiting = "" if self.files.is_settled else self.link.waiting
        super()._wind_down()

    def _stopped(self) -> None:
        if self._tunnel:
            self._tunnel.let_go()
        self._traffic.drain()
        super()._stopped()
