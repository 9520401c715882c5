# A 1.25 MHz link between two licensed bands, sharing its channel with a far-off receiver.
# The two neighbours' limits shape the band edges; the distant user caps the total power.
waveform:
  fft_len: 256
  cp_len: 32
  rolloff: 8
  samp_rate: 2.5 MHz
  center_freq: 900 MHz
  carriers: [[-64, -1], [1, 64]]  # inclusive ranges; DC stays empty
transmitter:
  max_power: 1 W
  alpha: 0.05                     # 0 is all for rate, 1 all for saving power
  backoff: 12 dB                  # full scale over max_power
propagation:
  exponent: 4
  reference_distance: 100 m
link:
  distance: 600 m
  noise_power: 1e-15 W            # per subcarrier
  delay_spread: 1 us
  doppler: 0.5 Hz
primary_users:
  - name: upper
    center_freq: 900.79 MHz
    bandwidth: 312.5 kHz
    distance: 300 m
    limit: 2e-13 W
    csi: statistics               # the limit holds in 90% of its Rayleigh fades
    confidence: 0.9
  - name: lower
    center_freq: 899.18 MHz
    bandwidth: 312.5 kHz
    distance: 400 m
    limit: -100 dBm
  - name: distant                 # no band: all of our power counts
    distance: 5 km
    limit: 1e-13 W
