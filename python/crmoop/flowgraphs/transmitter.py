"""A scenario's transmitter and allocator, joined: the same in the loopback and on a radio."""

from collections.abc import Iterable
from typing import Any

from gnuradio import gr

from ..allocation.own_policy import Policy
from ..blocks.adaptive_tx import adaptive_tx
from ..blocks.packet_source import packet_source
from ..blocks.power_allocator import power_allocator
from ..blocks.pu_source import pu_source
from ..blocks.transceiver import transceiver
from ..files.users.user_file import load_users
from ..model.primary_user import PrimaryUser
from ..model.scenario import Scenario
from ..modem.frame.constellations import MOST_BITS

_CSI_TIMEOUT = 1.0
_HEARTBEAT = 0.1  # on the wall clock, three missed in a row silence the transmitter


class TransmitterChain:
    """Packet source, primary-user source, allocator and `adaptive_tx`, connected inside `graph`.

    The caller connects `tx`'s samples and `feedback`, and a monitor to `allocator`. The `sensed` users
    are protected until a message withdraws them. `users_path` names a table of further users, which is
    followed as it changes. `primary_users` are all those known at the start. With `external_clock`,
    ticks go in at `users`, and from there to `tx` through `retimer`, if that is given: a block with the
    ports `air_clock` and `clock`. `tx_options` go to `adaptive_tx`, or to the `two_way` class of
    transceiver that takes its place.
    """

    def __init__(
        self,
        graph: gr.top_block,
        scenario: Scenario,
        packets: Iterable[bytes],
        *,
        policy: Policy = "moop",
        sensed: tuple[PrimaryUser, ...] = (),
        users_path: str = "",
        external_clock: bool = False,
        retimer: gr.basic_block | None = None,
        two_way: type[transceiver] | None = None,
        **tx_options: Any,
    ) -> None:
        ours = scenario.transmitter
        told = [user for user in scenario.primary_users if user not in sensed]
        self.source = packet_source(packets=packets)
        center_freq = scenario.waveform.center_freq
        self.users = pu_source(
            told,
            users_path,
            center_freq,
            propagation=scenario.propagation,
            external_clock=external_clock,
            valid_until=None if external_clock else scenario.valid_until,  # air time has no time of day
        )
        # The table's users are read here too, since the first allocation may come before their messages.
        listed = load_users(users_path, center_freq, scenario.propagation) if users_path else ()
        self.primary_users = scenario.primary_users + listed
        self.allocator = power_allocator(
            scenario.waveform,
            ours.max_power,
            ours.goal.alpha,
            self.primary_users,
            margin_db=ours.margin_db,
            policy=policy,
            target_rate=ours.goal.target_rate,
            circuit_power=ours.goal.circuit_power,
            amplifier=ours.known_amplifier,
            leakage_model=ours.leakage_model,
            csi_timeout=_CSI_TIMEOUT,
            heartbeat=_HEARTBEAT,
            external_clock=external_clock,
            masks=scenario.masks,
            cancellation=ours.cancellation,
        )
        if two_way is None:
            tx_options["open_loop"] = ours.open_loop
        elif ours.open_loop:
            raise ValueError("open_loop is for a one-way link: a two-way one has its feedback on the air")
        self.tx: Any = (two_way or adaptive_tx)(
            scenario.waveform,
            ours.full_scale_power,
            target_per=ours.target_per,
            max_bits=MOST_BITS,
            amplifier=ours.known_amplifier,
            timeout=0 if external_clock else 3 * _HEARTBEAT,
            external_clock=external_clock,
            **tx_options,
        )
        graph.msg_connect(self.tx, "ready", self.source, "ready")
        graph.msg_connect(self.source, "pdus", self.tx, "pdus")
        graph.msg_connect(self.users, "pu", self.allocator, "pu")
        graph.msg_connect(self.tx, "csi", self.allocator, "csi")
        graph.msg_connect(self.allocator, "allocation", self.tx, "allocation")
        if external_clock:  # a tick passes each block behind that block's messages
            if retimer is None:
                graph.msg_connect(self.users, "tick", self.tx, "clock")
            else:
                graph.msg_connect(self.users, "tick", retimer, "air_clock")
                graph.msg_connect(retimer, "clock", self.tx, "clock")
            graph.msg_connect(self.tx, "tick", self.allocator, "clock")

    @property
    def failure(self) -> BaseException | None:
        return self.source.failure or self.tx.failure
