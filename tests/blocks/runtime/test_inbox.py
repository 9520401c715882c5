from collections import deque

import pmt
import pytest
from gnuradio.crmoop.blocks.message_sink import message_sink
from graphs import post


@pytest.mark.parametrize("queued", [0, 1])
def test_no_message_overtakes_while_another_thread_serves(queued):
    taken = []
    block = message_sink(pu=lambda _: taken.append("pu"), cmd=lambda _: taken.append("cmd"))

    class Interrupted(deque):
        """The worst moment for the other thread is just after a message has been added."""

        def append(self, message):
            self.extend([message])

        def extend(self, messages):
            super().extend(messages)
            block.serve()

    block._inbox.ports["cmd"].waiting = Interrupted()
    post(block, "pu", "sent first")
    for _ in range(queued):
        post(block, "cmd", "sent last")
    block._handle_cmd(pmt.PMT_T)  # GNU Radio may choose any port that has a message
    assert taken == ["pu"] + ["cmd"] * (1 + queued)
