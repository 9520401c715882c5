"""The stream blocks beside the stock ones that do the same job."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, crmoop, digital, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.flowgraphs.cores import threads_on, usable_cores
from gnuradio.crmoop.simulation.traffic import numbered_packet

from . import decoders
from .length import Length
from .report import Row
from .rigs import FULL_SCALE, IdealReceiver, post

_COMPLEX = gr.sizeof_gr_complex
_PACKET_LEN = 500
_WAVEFORM = crmoop.Waveform(64, 16, 2.5e6, 900e6, 0, [k for k in range(-26, 27) if k])  # the stock chain's
_NEIGHBOUR = crmoop.PrimaryUser("neighbour", 1e-10, 80, 901.2e6, 1e5)


def _seconds(graph: gr.top_block, done: Callable[[], bool] | None = None, core: int | None = None) -> float:
    start = time.perf_counter()
    with threads_on(core, batch=True):
        graph.start()
    while done and not done():
        time.sleep(0.005)
    if done:
        elapsed = time.perf_counter() - start
        graph.stop()
    graph.wait()
    return elapsed if done else time.perf_counter() - start


def _row(
    what: str, ours: float, peer: float, name: str, ratio: float = 0, least: float = 0, unit: str = "MS/s"
) -> Row:
    target = f"{ratio:g}×" + (f", {least / 1e6:g} {unit}" if least else "") if ratio else "none"
    figures = f"{ours / 1e6:.4g} {unit}", f"{name} {peer / 1e6:.4g} {unit}", f"{ours / peer:.2f}×"
    return Row(what, *figures, target, ours >= max(ratio * peer, least))


def _multiplier_rate(symbols: int, *block: Any) -> float:
    """Symbols of 256 subcarriers, a length tag on every 64th, and 1 MiB buffers around the block, if any."""
    graph, size = gr.top_block(), 256 * _COMPLEX
    source, head = blocks.null_source(size), blocks.head(size, symbols)
    tagger = blocks.stream_to_tagged_stream(_COMPLEX, 256, 64, "frame_len")
    for upstream in (source, head, tagger, *block):
        upstream.set_min_output_buffer(0, 512)
    graph.connect(source, head, tagger, *block, blocks.null_sink(size))
    return 256 * symbols / _seconds(graph)


def _scaler(symbols: int) -> float:
    scaler = crmoop.subcarrier_scaler(256, 1.0, "frame_len")
    post(scaler, "allocation", messages.pdu({}, np.full(256, 0.003)))
    return _multiplier_rate(symbols, scaler)


def _our_tx(packets: int, sink: Any, core: int | None = None) -> float:
    graph, receiver = gr.top_block(), IdealReceiver(_WAVEFORM)
    tx = crmoop.adaptive_tx(_WAVEFORM, FULL_SCALE, max_bits=2, drop_idle=True, seed=0)
    source = crmoop.packet_source(packets=[numbered_packet(n, _PACKET_LEN) for n in range(packets)])
    allocator = crmoop.power_allocator(_WAVEFORM, 1.0, 0, [_NEIGHBOUR])
    graph.connect(tx, sink)
    for sender, port, target in (
        (tx, "ready", source),
        (source, "pdus", tx),
        (tx, "ready", receiver),
        (receiver, "feedback", tx),
        (allocator, "allocation", tx),
    ):
        graph.msg_connect(sender, port, target, port)
    last = [np.inf]

    def done() -> bool:  # two frames on, the last packet has left the buffers
        if tx.packets_sent == packets:
            last[0] = min(last[0], sink.nitems_read(0) + 40_000)
        return tx.packets_sent == packets and (
            not isinstance(sink, blocks.vector_sink_c) or sink.nitems_read(0) > last[0]
        )

    seconds = _seconds(graph, done, core)
    return sink.nitems_read(0) / seconds


def _stock_tx(packets: int, sink: Any, core: int | None = None) -> float:
    graph = gr.top_block()
    data = np.random.default_rng(0).integers(0, 256, 100 * _PACKET_LEN).tolist()
    source, head = blocks.vector_source_b(data, True), blocks.head(1, packets * _PACKET_LEN)
    tagger = blocks.stream_to_tagged_stream(1, 1, _PACKET_LEN, "packet_len")
    tx = digital.ofdm_tx(64, 16, "packet_len", bps_payload=2)
    graph.connect(source, head, tagger, tx, sink)
    seconds = _seconds(graph, core=core)
    return sink.nitems_read(0) / seconds


def _noisy_source(samples: np.ndarray) -> Any:
    noise = np.random.default_rng(0).standard_normal(2 * len(samples) + 8000).view(complex)
    level = np.sqrt(np.mean(np.abs(samples) ** 2) / 2e3)  # 30 dB
    return blocks.vector_source_c((np.pad(samples, 2000) + level * noise).tolist())


def _our_rx(samples: np.ndarray, packets: int) -> float:
    graph, rx, store = gr.top_block(), crmoop.adaptive_rx(_WAVEFORM), blocks.message_debug()
    graph.connect(_noisy_source(samples), rx)
    graph.msg_connect(rx, "pdus", store, "store")
    seconds = _seconds(graph)
    _check_delivery("adaptive_rx", store.num_messages(), packets)
    assert pmt.length(pmt.cdr(store.get_message(0))) == _PACKET_LEN
    return len(samples) / seconds


def _stock_rx(samples: np.ndarray, packets: int) -> float:
    samples = np.pad(samples.reshape(packets, -1), ((0, 0), (0, 8))).ravel()  # it loses frames with no gap
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(_noisy_source(samples), digital.ofdm_rx(64, 16, bps_payload=2), sink)
    seconds = _seconds(graph)
    _check_delivery("ofdm_rx", len(sink.data()) // _PACKET_LEN, packets)
    return len(samples) / seconds


def _check_delivery(name: str, delivered: int, packets: int) -> None:
    if delivered < 0.97 * packets:
        raise RuntimeError(f"{name} delivered {delivered} of {packets} packets, so its speed means nothing")


def _recorded(transmit: Callable[[int, Any], float], packets: int) -> np.ndarray:
    sink = blocks.vector_sink_c()
    transmit(packets, sink)
    return np.array(sink.data())


def _best(rounds: int, *turns: Callable[[], float]) -> list[float]:
    """Turn and turn about, so that a busy moment does not fall on one side alone."""
    return np.max([[turn() for turn in turns] for _ in range(rounds)], axis=0).tolist()


def run(length: Length) -> list[Row]:
    rounds = length.pick(full=3, quick=1, smoke=1)
    packets = length.pick(full=1500, quick=500, smoke=50)
    symbols = 1000 * packets
    scaler, multiplier, bare = _best(
        rounds,
        lambda: _scaler(symbols),
        lambda: _multiplier_rate(symbols, blocks.multiply_const_vcc([0.05] * 256)),
        lambda: _multiplier_rate(symbols),
    )
    ours, stock = _recorded(_our_tx, packets), _recorded(_stock_tx, packets)
    receiving = _best(rounds, lambda: _our_rx(ours, packets), lambda: _stock_rx(stock, packets))

    def sending(core: int | None = None) -> list[float]:
        return _best(
            rounds,
            lambda: _our_tx(5 * packets, blocks.null_sink(_COMPLEX), core),
            lambda: _stock_tx(5 * packets, blocks.null_sink(_COMPLEX), core),
        )

    core = next(iter(usable_cores()), None)
    decoding = _best(10 * rounds, decoders.ldpc_turn(), decoders.viterbi_turn())
    return [
        _row("`subcarrier_scaler`, tags on", scaler, multiplier, "`multiply_const_vcc`", 0.8, 100e6),
        _row("`subcarrier_scaler` against no block", scaler, bare, "its source alone"),
        _row("`adaptive_rx`", *receiving, "`ofdm_rx`", 3),
        _row("`adaptive_tx`", *sending(), "`ofdm_tx`", 0.5),
        _row("`adaptive_tx`, both on one core", *sending(core), "`ofdm_tx`", 0.5),
        _row("LDPC decoding, as on `neighbours`", *decoding, "gr-fec's Viterbi", 2, unit="Mbit/s"),
    ]
