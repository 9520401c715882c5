"""The loopback's channel and receiver, in this process or in one of their own."""

import fcntl
import io
import multiprocessing
import os
import signal
import struct
import threading
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import pmt
from gnuradio import blocks, gr

from ...blocks.adaptive_rx import adaptive_rx
from ...blocks.coexistence_channel import coexistence_channel
from ...blocks.frame_receiver import frame_receiver
from ...blocks.message_sink import message_sink
from ...blocks.messages import Pmt
from ...model.scenario import Scenario
from ..cores import threads_on

BUFFER = 1 << 16  # samples; the air clock, not the buffers, bounds the loop's delay
_PORTS = ("pdus", "feedback", "heard", "tick")  # a tick comes behind the messages that it vouches for
_HEAD = struct.Struct("BI")  # before a message in the pipe: its port, and its length
_PIPE_BUFFER = 1 << 16  # bytes, so that a frame's messages take one system call and one wake-up
_READY = b"ready"


class FarEnd:
    """Connects `antenna` to a channel and a receiver. `ports` is the block with the receiver's outputs.

    They are `adaptive_rx`'s, or if `joined`, `tick` and `heard`: one message with all that a frame gave.
    """

    def __init__(
        self,
        graph: gr.top_block,
        antenna: gr.basic_block,
        scenario: Scenario,
        seed: int,
        joined: bool = False,
    ) -> None:
        self._channel = coexistence_channel(scenario.waveform, scenario.link, scenario.primary_users, seed)
        self._channel.set_min_output_buffer(0, BUFFER)
        self.ports: Any = (frame_receiver if joined else adaptive_rx)(scenario.waveform)
        graph.connect(antenna, self._channel, self.ports)

    @property
    def failure(self) -> BaseException | None:
        return self._channel.failure or self.ports.failure

    def start(self, ours: int | None, theirs: int | None) -> None:
        """Given a core for each end."""

    def wait_until_ready(self, timeout: float) -> bool:
        """Whether it has become ready for samples."""
        return True

    def stop(self) -> None:
        """Called after the flowgraph has stopped."""


class RemoteFarEnd(FarEnd):
    """The same through two pipes, so that the two ends of the link do not share an interpreter's lock."""

    def __init__(
        self,
        graph: gr.top_block,
        antenna: gr.basic_block,
        scenario: Scenario,
        seed: int,
        joined: bool = False,
    ) -> None:
        self._context = multiprocessing.get_context("spawn")
        their_samples, our_samples = self._context.Pipe(duplex=False)
        self._messages, their_messages = self._context.Pipe(duplex=False)
        with suppress(AttributeError, OSError):
            fcntl.fcntl(our_samples.fileno(), fcntl.F_SETPIPE_SZ, BUFFER * gr.sizeof_gr_complex)
        their_job, self._job_pipe = self._context.Pipe(duplex=False)
        self._job, self._their_ends = (scenario, seed, joined), (their_job, their_samples, their_messages)
        self.ports = message_sink()
        self.ports.open_outputs(*_PORTS)
        with our_samples:
            self._writer = blocks.file_descriptor_sink(gr.sizeof_gr_complex, os.dup(our_samples.fileno()))
        graph.connect(antenna, self._writer)
        self._relay = threading.Thread(target=self._pass_on, daemon=True)
        self._ready, self._stopping = threading.Event(), False

    @property
    def failure(self) -> BaseException | None:
        return self.ports.failure

    def start(self, ours: int | None, theirs: int | None) -> None:
        self._process = self._context.Process(target=_serve, args=(*self._their_ends, theirs), daemon=True)
        handlers = {
            number: signal.signal(number, signal.SIG_IGN) for number in (signal.SIGINT, signal.SIGTERM)
        }
        try:  # it inherits that, and so outlasts a Ctrl-C for as long as we need it
            self._process.start()
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        for pipe_end in self._their_ends:
            pipe_end.close()
        if theirs is not None:  # it needs no interpreter, and that core has less to do
            self._writer.set_processor_affinity([theirs])
        with threads_on(ours, batch=True):
            self._relay.start()

    def wait_until_ready(self, timeout: float) -> bool:
        return self._ready.wait(timeout)

    def stop(self) -> None:
        self._stopping = True
        self._process.kill()
        self._process.join()
        self._relay.join()

    def _pass_on(self) -> None:
        reader = io.BufferedReader(io.FileIO(self._messages.fileno(), closefd=False), _PIPE_BUFFER)
        with self._messages, reader, self._job_pipe, suppress(OSError):
            # Many users overfill a pipe. As an argument, they would hold up `start` while it ignores signals.
            self._job_pipe.send(self._job)
            if reader.read(len(_READY)):
                self._ready.set()
            while len(head := reader.read(_HEAD.size)) == _HEAD.size:
                port, size = _HEAD.unpack(head)
                if len(data := reader.read(size)) == size:
                    self.ports.publish(_PORTS[port], pmt.deserialize_str(data))
        if not self._stopping:
            self.ports.failure = OSError("the receiver's process has ended")
        self._ready.set()


def _serve(job: Connection, samples: Connection, messages: Connection, core: int | None) -> None:
    """Until the samples end, which they do if the parent dies."""
    scenario, seed, joined = job.recv()

    writer = io.BufferedWriter(io.FileIO(messages.fileno(), "w", closefd=False), _PIPE_BUFFER)

    def send(port: int, message: Pmt) -> None:
        data = pmt.serialize_str(message)
        writer.write(_HEAD.pack(port, len(data)) + data)
        if _PORTS[port] == "tick":
            writer.flush()

    graph = gr.top_block("far end")
    antenna = blocks.file_descriptor_source(gr.sizeof_gr_complex, os.dup(samples.fileno()))
    antenna.set_min_output_buffer(0, BUFFER)
    end = FarEnd(graph, antenna, scenario, seed, joined)
    sink = message_sink(**{name: partial(send, port) for port, name in enumerate(_PORTS)})
    for name in ("heard", "tick") if joined else ("pdus", "feedback", "tick"):
        graph.msg_connect(end.ports, name, sink, name)
    writer.write(_READY)
    writer.flush()
    with threads_on(core, batch=True):
        graph.run()
