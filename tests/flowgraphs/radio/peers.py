"""Publishers on loopback that send what no receiver would."""

import socket
import struct
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pmt
from flowgraphs.radio.bench import SCENARIO
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.modem.frame.feedback import Feedback

_READY = b"\x05READY\x0bSocket-Type\0\0\0\x03PUB"
HANDSHAKE = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0") + bytes([4, len(_READY)]) + _READY


def frame(body, more=False):
    return bytes([2 + more]) + struct.pack(">Q", len(body)) + body


def feedback(number=0, gain=1.0, noise=1e-6, waveform=SCENARIO.waveform):
    ones = np.ones(len(waveform.carriers))
    return messages.feedback(Feedback(number, gain * ones + 0j, noise * ones, 4, 1, 0), waveform, 0.0)


def bad_messages():
    good, user = pmt.serialize_str(feedback()), SCENARIO.primary_users[0].name
    return [
        b"",
        b"\x08\xff\xff\xff\xff",  # a vector of four thousand million items
        b"\x0a\x0a\x80\x00\x00\x01\x01\x00" + bytes(8),  # a length that wraps when it is doubled
        b"\x07" * 3000,  # pairs within pairs
        b"\x09\x06\x06",  # a dict with an entry that is no pair
        good[:-1],
        good + b"\x06",
        good.replace(b"rows", b"rose"),
        np.random.default_rng(0).bytes(500),
        *map(
            pmt.serialize_str,
            [
                pmt.PMT_NIL,
                feedback(gain=np.nan),
                feedback(noise=0.0),
                feedback(number=-1),
                messages.pack({"name": user, "active": False}),
                messages.pack({"name": user, "limit": 1.0}),
                messages.pack({"max_power": 1.0, "freq": 1e9}),
                messages.pdu({}, np.ones(SCENARIO.waveform.fft_len)),
            ],
        ),
    ]


@contextmanager
def publisher(*scripts):
    """Yields its address. Each connection gets the next script's pieces; only the last one stays open."""
    stop, peers = threading.Event(), []

    def serve():
        with suppress(OSError):
            for script in scripts:
                peers.append(peer := server.accept()[0])
                with suppress(OSError):
                    for piece in script:
                        if stop.is_set():
                            return
                        peer.sendall(piece)
                    if script is not scripts[-1]:
                        peer.shutdown(socket.SHUT_WR)

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{server.getsockname()[1]}"
        finally:
            stop.set()
            for open_socket in (server, *peers):
                with suppress(OSError):
                    open_socket.shutdown(socket.SHUT_RDWR)
                open_socket.close()
            thread.join(5)
