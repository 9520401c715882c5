# A link with the dimensions of 802.11a, and a 2 MHz ZigBee receiver inside its band.
# The notch must be about 40 dB deep. So short a window leaks too much for power loading alone.
waveform:
  fft_len: 64
  cp_len: 16
  rolloff: 2
  samp_rate: 20 MHz
  center_freq: 2437 MHz
  carriers: [[-26, -1], [1, 26]]
transmitter:
  max_power: 100 mW
  alpha: 0
  backoff: 14 dB
  cancellation: true              # subcarriers in and beside the notch cancel the others' leakage
link:
  path_loss_db: 85
  noise_power: -115 dBm
  delay_spread: 50 ns
  doppler: 1 Hz
primary_users:
  - name: zigbee
    center_freq: 2440 MHz
    bandwidth: 2 MHz
    path_loss_db: 80
    limit: -110 dBm
