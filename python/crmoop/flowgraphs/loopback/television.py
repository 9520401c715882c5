"""The process in which a television link runs. `victim.py` is the other end of its pipes."""

import pickle
import sys
from collections.abc import Iterator
from multiprocessing.connection import Connection

import numpy as np
from gnuradio import blocks, gr

from ...blocks.array_sink import array_sink
from ...blocks.array_source import array_source
from ...simulation.television import Television
from ...simulation.transport_stream import TransportStream
from .dvbt import dvbt_receiver, dvbt_transmitter

_READ = 1 << 15  # samples at a time


def serve(results_fd: int) -> None:
    """Standard input has a `Television`, then our antenna's samples until the run or the parent ends.

    The results are arrays of the numbers of intact packets, and at last None.
    """
    results = Connection(results_fd, readable=False)
    television: Television = pickle.load(sys.stdin.buffer)
    stream = TransportStream(television.seed)
    programme = array_source(stream.sent(), np.uint8)
    disturbance = array_source(television.disturbance(_antenna()), np.complex64)
    screen = array_sink(lambda data: results.send(stream.intact(data)), np.uint8)
    graph, aerial = gr.top_block("television"), blocks.add_cc()
    graph.connect(programme, *dvbt_transmitter(), aerial, *dvbt_receiver(), screen)
    graph.connect(disturbance, (aerial, 1))
    graph.run()
    if failure := programme.failure or disturbance.failure or screen.failure:
        raise failure
    results.send(None)


def _antenna() -> Iterator[np.ndarray]:
    while data := sys.stdin.buffer.read(_READ * gr.sizeof_gr_complex):
        yield np.frombuffer(data, np.complex64, len(data) // gr.sizeof_gr_complex)
