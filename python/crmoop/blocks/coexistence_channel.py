"""The coexistence channel block."""

from collections.abc import Iterable, Sequence

import numpy as np
from gnuradio import gr

from ..model.checks import whole
from ..model.primary_user import PrimaryUser, checked_users
from ..model.scenario import Link
from ..model.waveform import Waveform
from ..simulation.channel import Channel, gains_to_users
from .runtime.base import Guarded


class coexistence_channel(Guarded, gr.basic_block):
    """A simulated channel that we share with primary users.

    Inputs:
        - stream: our antenna signal, with |x|² in watts.

    Outputs:
        - stream 0: what our receiver gets, with noise, and each user's own signal while it is `on_air`.
        - streams 1 and up: with `pu_outputs`, what each user's receiver gets from us, before its band filter.

    Args:
        waveform: Our signal.
        link: The path loss, fading and noise, and the receiver's faults.
        primary_users: The users whose signals we hear.
        seed: Seeds the fading, the noise and the users' signals.
        pu_outputs: Adds an output for each user.
    """

    def __init__(
        self,
        waveform: Waveform,
        link: Link,
        primary_users: Iterable[PrimaryUser] = (),
        seed: int = 0,
        *,
        pu_outputs: bool = False,
    ) -> None:
        users = checked_users(primary_users)
        self._taps = len(users) if pu_outputs else 0
        gr.basic_block.__init__(
            self, "coexistence_channel", [np.complex64], [np.complex64] * (1 + self._taps)
        )
        self._seed = whole("seed", seed, 0)
        self.channel = Channel(waveform, link, users, self._seed)
        self.set_primary_users(users)
        self._pending = np.zeros(0, np.complex64)
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)  # nothing but samples reaches a receiver

    def set_primary_users(self, primary_users: Iterable[PrimaryUser]) -> None:
        """Replace the users whose signals we hear."""
        users = checked_users(primary_users)
        if self._taps and len(users) != self._taps:
            raise ValueError(f"the block has outputs for {self._taps} primary users, not {len(users)}")
        self._gains = gains_to_users(users, self._seed).astype(np.float32)
        self.channel.set_users(users)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._pending) or self.channel.ready else 1]

    def general_work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        ours, made, used = output_items[0], 0, 0
        if not (len(self._pending) or self.channel.ready):
            used = min(len(input_items[0]), *(len(out) for out in output_items))
            self.channel.feed(input_items[0][:used])
            for port, gain in enumerate(self._gains[: self._taps], 1):
                output_items[port][:used] = gain * input_items[0][:used]
                self.gateway.produce(port, used)
            self.gateway.consume(0, used)
        while made < len(ours) and (len(self._pending) or self.channel.ready):
            if not len(self._pending):
                self._pending = self.channel.next_block()
            count = min(len(ours) - made, len(self._pending))
            ours[made : made + count], self._pending = self._pending[:count], self._pending[count:]
            made += count
        if not self._taps:
            return made
        self.gateway.produce(0, made)
        return gr.WORK_CALLED_PRODUCE
