"""gr-dtv's DVB-T transmitter and receiver, each as a row of blocks to connect."""

from gnuradio import blocks, digital, dtv, fft, gr

from ...simulation.television import CARRIERS, DATA_CARRIERS, FFT_LEN, GUARD_LEN

_MAPPING = dtv.MOD_16QAM, dtv.NH
_MODE = (*_MAPPING, dtv.C2_3, dtv.C2_3, dtv.GI_1_8, dtv.T2k, 0, 0)  # with no cell identifier
_REED_SOLOMON = 2, 8, 0x11D, 255, 239, 8, 51, 8  # (204, 188), eight packets at a time
_INTERLEAVER = 136, 12, 17  # eight packets, in 12 branches that grow by 17 bytes
_VITERBI_BLOCK = 768
_EXPECTED_SNR_DB = 20.0  # the symbol search weights energy against correlation by it
# gr-dtv divides each symbol's power by 27 times the data carriers. 176 pilots have 16/9 of the others' power.
_POWER = (CARRIERS + 176 * 7 / 9) / (27 * DATA_CARRIERS)


def dvbt_transmitter() -> list[gr.basic_block]:
    """The bytes of transport packets in, and samples of unit power out."""
    return [
        dtv.dvbt_energy_dispersal(1),
        dtv.dvbt_reed_solomon_enc(*_REED_SOLOMON),
        dtv.dvbt_convolutional_interleaver(*_INTERLEAVER),
        dtv.dvbt_inner_coder(1, DATA_CARRIERS, *_MAPPING, dtv.C2_3),
        dtv.dvbt_bit_inner_interleaver(DATA_CARRIERS, *_MAPPING, dtv.T2k),
        dtv.dvbt_symbol_inner_interleaver(DATA_CARRIERS, dtv.T2k, 1),
        dtv.dvbt_map(DATA_CARRIERS, *_MAPPING, dtv.T2k, 1),
        dtv.dvbt_reference_signals(gr.sizeof_gr_complex, DATA_CARRIERS, FFT_LEN, *_MODE),
        digital.ofdm_cyclic_prefixer(FFT_LEN, FFT_LEN + GUARD_LEN, 0, ""),
        blocks.multiply_const_cc(_POWER**-0.5),
    ]


def dvbt_receiver() -> list[gr.basic_block]:
    """Samples in, and the bytes of transport packets out, right or wrong.

    A process can run only one, since gr-dtv's Viterbi decoders share their state.
    """
    row = [
        dtv.dvbt_ofdm_sym_acquisition(1, FFT_LEN, CARRIERS, GUARD_LEN, _EXPECTED_SNR_DB),
        fft.fft_vcc(FFT_LEN, True, [], True),
        dtv.dvbt_demod_reference_signals(gr.sizeof_gr_complex, FFT_LEN, DATA_CARRIERS, *_MODE),
        dtv.dvbt_demap(DATA_CARRIERS, *_MAPPING, dtv.T2k, 1),
        dtv.dvbt_symbol_inner_interleaver(DATA_CARRIERS, dtv.T2k, 0),
        dtv.dvbt_bit_inner_deinterleaver(DATA_CARRIERS, *_MAPPING, dtv.T2k),
        blocks.vector_to_stream(gr.sizeof_char, DATA_CARRIERS),
        dtv.dvbt_viterbi_decoder(*_MAPPING, dtv.C2_3, _VITERBI_BLOCK),
        dtv.dvbt_convolutional_deinterleaver(*_INTERLEAVER),
        dtv.dvbt_reed_solomon_dec(*_REED_SOLOMON),
        dtv.dvbt_energy_descramble(8),
    ]
    # What these blocks drop when they lose lock depends on how much they are offered, and so on the
    # machine's load. One step at a time, it depends on the samples alone.
    for block in row:
        block.set_max_noutput_items(block.output_multiple())
    return row
