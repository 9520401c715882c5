"""The stock gr-digital OFDM chain with power loading, as in the example, with no display or throttle."""

import numpy as np
import pmt
from gnuradio import analog, blocks, channels, crmoop, digital, fft, gr, pdu

SIZE, PREFIX, RATE, KEY = 64, 16, 500e3, "packet_len"
PILOTS = [[-21, -7, 7, 21]]
PILOT_POINTS = [[1, 1, 1, -1]]
DATA = [[k for k in range(-26, 27) if k and k not in PILOTS[0]]]
WAVEFORM = crmoop.Waveform(SIZE, PREFIX, RATE, 900e6, 4, DATA[0] + PILOTS[0])
SIGNS = WAVEFORM.spread(np.random.default_rng(0).choice([-1.0, 1.0], (2, 52)))
SYNC = [(2**0.5 * (np.arange(SIZE) % 2) * SIGNS[0]).tolist(), SIGNS[1].tolist()]
FULL_SCALE, GAP = 16.0, 16
TAPS = 1e-5 * np.array([1, 0, 0.4j, -0.2])
CHANNEL = np.fft.fftshift(np.fft.fft(TAPS, SIZE))


class StockChain(gr.top_block):
    """`send` gives it packets. `qpsk_magnitude` 2 is the stock constellation, 1 what the loading assumes."""

    def __init__(self, allocator, noise_power, qpsk_magnitude=1.0):
        super().__init__()
        self.allocator = allocator
        self.antenna = blocks.vector_sink_c()
        self.packets, self.estimates, self.applied = (blocks.message_debug() for _ in range(3))
        voltage = np.sqrt(noise_power * SIZE / FULL_SCALE)
        channel = channels.channel_model(voltage, 1e-3, 1.0, TAPS, 1, True)
        self.connect(self._transmitter(qpsk_magnitude), self.antenna)
        self.connect(self._gap, channel)
        receiver = digital.ofdm_rx(
            SIZE, PREFIX, "frame_len", KEY, "packet_num", DATA, PILOTS, PILOT_POINTS, 1, 2, *SYNC, False, True
        )
        to_pdu = pdu.tagged_stream_to_pdu(gr.types.byte_t, KEY)
        self.connect(channel, receiver, to_pdu)
        self.msg_connect(to_pdu, "pdus", self.packets, "store")

        self.csi = crmoop.chan_taps_to_csi(WAVEFORM, FULL_SCALE)
        self.connect(self._estimator(channel), self.csi)
        self.msg_connect(self.csi, "csi", allocator, "csi")
        self.msg_connect(allocator, "allocation", self.scaler, "allocation")
        self.msg_connect(allocator, "allocation", self.limiter, "allocation")
        self.msg_connect(self.scaler, "applied", self.csi, "applied")
        self.msg_connect(self.scaler, "applied", self.applied, "store")
        self.msg_connect(self.csi, "csi", self.estimates, "store")

    def send(self, packet):
        message = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(packet), list(packet)))
        self._source.to_basic_block()._post(pmt.intern("pdus"), message)

    def _transmitter(self, qpsk_magnitude):
        self._source = pdu.pdu_to_tagged_stream(gr.types.byte_t, KEY)
        self._header = digital.packet_header_ofdm(DATA, 1, KEY, "frame_len", "packet_num", 1, 2, True)
        crc, mux = digital.crc32_bb(False, KEY), blocks.tagged_stream_mux(gr.sizeof_gr_complex, KEY, 1)
        self.connect(
            self._source,
            crc,
            digital.packet_headergenerator_bb(self._header.base(), KEY),
            digital.chunks_to_symbols_bc(digital.constellation_bpsk().points()),
            (mux, 0),
        )
        self.connect(
            crc,
            digital.additive_scrambler_bb(0x8A, 0x7F, 7, 0, 8, KEY),
            blocks.repack_bits_bb(8, 2, KEY),
            digital.chunks_to_symbols_bc(
                [qpsk_magnitude * p / 2 for p in digital.constellation_qpsk().points()]
            ),
            (mux, 1),
        )
        self.scaler = crmoop.subcarrier_scaler(SIZE, FULL_SCALE, KEY)
        self.limiter = crmoop.burst_limiter(RATE, FULL_SCALE, KEY)
        self._gap = digital.burst_shaper_cc([], 0, GAP, False, KEY)
        self.connect(
            mux,
            digital.ofdm_carrier_allocator_cvc(SIZE, DATA, PILOTS, PILOT_POINTS, SYNC, KEY),
            self.scaler,
            fft.fft_vcc(SIZE, False, [], True),
            digital.ofdm_cyclic_prefixer(SIZE, SIZE + PREFIX, WAVEFORM.rolloff, KEY),
            self.limiter,
            self._gap,
        )
        return self._gap

    def _estimator(self, samples):
        """A receiver as far as the header, whose tags the demultiplexer puts on the payload."""
        sync, mixer = digital.ofdm_sync_sc_cfb(SIZE, PREFIX), blocks.multiply_cc()
        demux = digital.header_payload_demux(3, SIZE, PREFIX, "frame_len", "", True)
        bpsk = digital.constellation_bpsk().base()
        equalizer = digital.ofdm_equalizer_simpledfe(SIZE, bpsk, DATA, PILOTS, PILOT_POINTS, 0, 0.5)
        parser = digital.packet_headerparser_b(self._header.base())
        self.connect(samples, sync, analog.frequency_modulator_fc(-2 / SIZE), (mixer, 1))
        self.connect(samples, blocks.delay(gr.sizeof_gr_complex, SIZE + PREFIX), mixer, demux)
        self.connect((sync, 1), (demux, 1))
        self.connect(
            demux,
            fft.fft_vcc(SIZE, True, [], True),
            digital.ofdm_chanest_vcvc(*SYNC, 1),
            digital.ofdm_frame_equalizer_vcvc(equalizer.base(), PREFIX, "frame_len", True, 1),
            digital.ofdm_serializer_vcc(SIZE, DATA, "frame_len"),
            digital.constellation_decoder_cb(bpsk),
            parser,
        )
        self.msg_connect(parser, "header_data", demux, "header_data")
        return demux, 1
