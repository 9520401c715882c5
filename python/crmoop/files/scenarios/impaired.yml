# The neighbours scenario with every receiver fault, and feedback that is late, lost and repeated.
waveform:
  fft_len: 256
  cp_len: 32
  rolloff: 8
  samp_rate: 2.5 MHz
  center_freq: 900 MHz
  carriers: [[-64, -1], [1, 64]]
transmitter:
  max_power: 1 W
  alpha: 0.05
  backoff: 12 dB
propagation:
  exponent: 4
  reference_distance: 100 m
link:
  distance: 600 m
  noise_power: 1e-15 W
  delay_spread: 1 us
  doppler: 0.5 Hz
  carrier_offset: 2 subcarriers
  clock_offset: 20 ppm
  phase_noise: 2 Hz               # the linewidth of the oscillator
  dc_spur: 1e-12 W
  gain: 23 dB                     # the receiver is told neither its gain nor its delay
  delay: 137 us
  feedback_delay: 20 ms
  feedback_jitter: 10 ms
  feedback_loss: 20 %
  feedback_repeat: 5 %
primary_users:
  - name: upper
    center_freq: 900.79 MHz
    bandwidth: 312.5 kHz
    distance: 300 m
    limit: 2e-13 W
    csi: statistics
    confidence: 0.9
  - name: lower
    center_freq: 899.18 MHz
    bandwidth: 312.5 kHz
    distance: 400 m
    limit: -100 dBm
  - name: distant
    distance: 5 km
    limit: 1e-13 W
