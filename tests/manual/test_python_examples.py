"""Runs each Python block of the manual, and each program in examples/."""

import runpy
import sys

import numpy as np
import pytest
from gnuradio import crmoop, digital, fft, gr
from gnuradio.crmoop.cli.main import main
from manual_pages import PAGES, ROOT, code_blocks

BLOCKS = {
    page.name: blocks
    for page in PAGES
    if (blocks := [code for language, code in code_blocks(page.read_text("utf-8")) if language == "python"])
}


def a_recording():
    with pytest.raises(SystemExit, match="0"):
        main(["loopback", "--record", "air", "--duration", "0.12"])


def the_readers_files():
    page = (ROOT / "docs" / "scenarios.md").read_text("utf-8")
    with open("users.csv", "w", encoding="utf-8") as users:
        users.write(next(code for _, code in code_blocks(page) if code.startswith("name;")))
    np.save("trace.npy", np.ones((2, 128), complex))
    np.save("nexmon.npy", np.ones((2, 256), complex))


def a_stock_chain():
    waveform = crmoop.Waveform(64, 16, 250e3, 900e6, carriers=[*range(-26, 0), *range(1, 27)])
    return {
        "crmoop": crmoop,
        "waveform": waveform,
        "users": [],
        "noise_power": 1e-15,
        "graph": gr.top_block(),
        "carrier_allocator": digital.ofdm_carrier_allocator_cvc(64, [waveform.carriers], [[]], [[]], []),
        "inverse_fft": fft.fft_vcc(64, False, (), True),
        "prefixer": digital.ofdm_cyclic_prefixer(64, 80, 0, "packet_len"),
        "demux": digital.header_payload_demux(3, 64, 16, "frame_len", "", True),
    }


# What a page takes the reader to have already: files, and names.
GIVEN = {"loopback.md": a_recording, "scenarios.md": the_readers_files, "stock-chain.md": a_stock_chain}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", BLOCKS)
def test_a_pages_blocks_run_in_order(page):
    names = GIVEN.get(page, dict)() or {}
    for code in BLOCKS[page]:
        exec(compile(code, page, "exec"), names)


@pytest.mark.parametrize("program", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_a_program_runs_and_prints(program, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(program)])
    runpy.run_path(str(program), run_name="__main__")
    assert capsys.readouterr().out
