"""The allocator and the scaler in a flowgraph of your own, between stock blocks."""

import time

import numpy as np
from gnuradio import blocks, crmoop, digital, fft, gr

SIZE, PREFIX, ROLLOFF, FULL_SCALE = 128, 16, 8, 16.0  # a sample of magnitude 1 is 16 W
waveform = crmoop.Waveform(SIZE, PREFIX, samp_rate=1e6, center_freq=900e6, rolloff=ROLLOFF)
microphone = crmoop.PrimaryUser(
    "microphone", limit=1e-13, path_loss_db=100, center_freq=900.2e6, bandwidth=100e3
)

# QPSK points of unit power stand for your own mapper and carrier allocator.
points = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=1000 * SIZE))
source = blocks.vector_source_c(points, repeat=True, vlen=SIZE)
pace = blocks.throttle(gr.sizeof_gr_complex * SIZE, 1 / waveform.symbol_time)

allocator = crmoop.power_allocator(waveform, max_power=1.0, alpha=0.0, primary_users=[microphone])
scaler = crmoop.subcarrier_scaler(SIZE, FULL_SCALE)

inverse_fft = fft.fft_vcc(SIZE, False, [], True)
prefixer = digital.ofdm_cyclic_prefixer(SIZE, SIZE + PREFIX, ROLLOFF)
head, antenna = blocks.head(gr.sizeof_gr_complex, 300_000), blocks.vector_sink_c()

graph = gr.top_block()
graph.connect(source, pace, scaler, inverse_fft, prefixer, head, antenna)
graph.msg_connect(allocator, "allocation", scaler, "allocation")
graph.start()
while antenna.nitems_read(0) < 300_000:
    time.sleep(0.05)
graph.stop()
graph.wait()

# Check the last 100 ms of samples with a plain FFT.
samples = np.array(antenna.data()[-100_000:]) * np.sqrt(FULL_SCALE)
watts = np.abs(np.fft.fft(samples, norm="forward")) ** 2
inside = np.abs(np.fft.fftfreq(len(samples), 1 / waveform.samp_rate) - 200e3) <= 50e3
share = watts[inside].sum() * microphone.coupling / microphone.limit
print(f"We send {watts.sum():.2f} W, and the microphone gets {share:.0%} of its limit.")
