# The geometry of the paper's Numerical Results (docs/paper.md): 128 subcarriers over 1.25 MHz, an adjacent
# user at 1.2 km and a co-channel one at 5 km. We sample at twice that width, to see the adjacent band.
waveform:
  fft_len: 256
  cp_len: 16                      # the paper has no prefix, but a receiver needs one. It has no window either
  samp_rate: 2.5 MHz
  center_freq: 900 MHz
  carriers: [[-64, 63]]
transmitter:
  max_power: 1 kW                 # as in `study paper`: the users' limits bind first
  alpha: 0                        # the study also takes 0.25, 0.5 and 0.9
propagation:
  exponent: 4
  reference_distance: 100 m
link:
  distance: 1 km
  noise_power: 1e-15 W
  delay_spread: 500 ns            # Rayleigh fading. The paper gives no spread and no Doppler
  doppler: 0.5 Hz
primary_users:
  - name: adjacent
    center_freq: 900776367.1875 Hz  # it starts half a subcarrier above our last one
    bandwidth: 312.5 kHz
    distance: 1.2 km
    limit: 1e-11 W
    csi: statistics
    confidence: 0.9
  - name: distant                 # co-channel
    distance: 5 km
    limit: 1e-11 W
    csi: statistics
    confidence: 0.9
