"""Each short cut through GNU Radio is taken here, is given up where it is wrong, and changes no result."""

import json
import os
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks.runtime import gateway, self_check, vectors, viterbi
from gnuradio.crmoop.modem.fec import coding


def forget_verdicts():
    for check in (self_check.gateway_is_known, vectors._memory_is_known, viterbi._fec_is_sound):
        check.cache_clear()


@pytest.fixture(autouse=True)
def check_afresh(monkeypatch):
    monkeypatch.delenv("CRMOOP_STOCK_GATEWAY", raising=False)
    forget_verdicts()
    yield
    forget_verdicts()


def through(block, samples):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(samples), block, sink)
    graph.run()
    return list(sink.data())


def test_they_all_pass_on_this_gnu_radio(caplog):
    assert self_check.gateway_is_known() and vectors._memory_is_known()
    assert not caplog.records


@pytest.mark.parametrize("fault", [lambda address, name: 1 / 0, lambda address, name: 4096])
def test_buffers_that_are_not_where_we_think_mean_the_stock_gateway(fault, monkeypatch, caplog):
    monkeypatch.setattr(gateway, "_address", fault)
    for _ in range(2):
        assert through(crmoop.power_amplifier(crmoop.Amplifier(4.0)), [0.25, 2j]) == [0.5, 2j]
    assert caplog.text.count("using its stock way") == 1


@pytest.mark.parametrize("stock", ["0", "1"])
def test_a_fault_in_a_block_ends_the_run_either_way(stock, monkeypatch):
    monkeypatch.setenv("CRMOOP_STOCK_GATEWAY", stock)
    limiter = crmoop.burst_limiter(1e6)
    assert through(limiter, [1] * 10) == [] and "starts no burst" in str(limiter.failure)


def test_vectors_stored_otherwise_mean_the_bindings_own_functions(monkeypatch, caplog):
    monkeypatch.setattr(vectors, "memory_at", lambda _, size: memoryview(bytearray(size)))
    for array in (np.arange(5, dtype=np.uint8), np.array([0.5, 1e-200]), np.array([1 - 2j])):
        assert pmt.to_python(vectors.to_pmt(array)).tolist() == array.tolist()
        assert vectors.from_pmt(pmt.to_pmt(array)).tolist() == array.tolist()
    assert caplog.text.count("using its stock way") == 1


def test_a_decoder_that_errs_is_replaced(monkeypatch, caplog):
    monkeypatch.setattr(viterbi._FecDecoder, "__call__", lambda _, soft: np.zeros(len(soft) // 2 - 6, "u1"))
    soft = 255 * coding.encode(b"packet", 0, 0)
    assert coding.decode(soft, 6, 0, 0, viterbi.ViterbiDecoder()) == b"packet"
    assert "slower Viterbi decoder" in caplog.text


def test_a_loopback_is_the_same_the_stock_way_and_loses_no_more_on_generic_kernels():
    def run(**variables):
        command = [sys.executable, "-m", "gnuradio.crmoop", "loopback", "--duration=0.2", "--json"]
        return json.loads(subprocess.check_output(command, env=os.environ | variables))

    fast, stock, generic = run(), run(CRMOOP_STOCK_GATEWAY="1"), run(VOLK_GENERIC="1")
    assert fast["packets_received"] > 100
    for other in (stock, generic):  # another decoder may save or lose a packet
        assert other["packets_received"] == pytest.approx(fast["packets_received"], abs=3)
        assert other["tx_power_w"] == pytest.approx(fast["tx_power_w"], rel=0.01)
