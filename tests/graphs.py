"""Running real flowgraphs in tests: wait on conditions, and always stop."""

import threading
import time
from contextlib import contextmanager

import pmt
from gnuradio import gr
from gnuradio.crmoop.blocks import messages


def wait_for(condition, timeout=60):
    deadline, pause = time.monotonic() + timeout, threading.Event()
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        pause.wait(0.002)
    return result


@contextmanager
def running(graph):
    graph.start()
    try:
        yield graph
    finally:
        graph.stop()
        graph.wait()


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), messages.pack(message))


def _keep(graph, block):
    """A flowgraph holds no reference to a Python block, and crashes if one is collected."""
    vars(graph).setdefault("_kept", []).append(block)


class Probe(gr.basic_block):
    """Keeps the messages from one port, each as `read` gives it."""

    def __init__(self, graph, block, port, read=lambda message: message):
        gr.basic_block.__init__(self, "probe", None, None)
        self.seen, self._read = [], read
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.take)
        graph.msg_connect(block, port, self, "in")
        _keep(graph, self)

    def take(self, message):
        self.seen.append(self._read(message))

    def wait(self, condition):
        """The newest message, once it meets the condition."""
        return wait_for(lambda: [last for last in self.seen[-1:] if condition(last)])[0]


class Feeder(gr.basic_block):
    """A message source, for the ports of hierarchical blocks."""

    def __init__(self, graph, block, port):
        gr.basic_block.__init__(self, "feeder", None, None)
        self.message_port_register_out(pmt.intern("out"))
        graph.msg_connect(self, "out", block, port)
        _keep(graph, self)

    def send(self, message):
        self.message_port_pub(pmt.intern("out"), messages.pack(message))


def read_pdu(message):
    """A PDU's metadata, with its vector under `vector`, through GNU Radio's own conversion."""
    return (pmt.to_python(pmt.car(message)) or {}) | {"vector": pmt.to_python(pmt.cdr(message))}
