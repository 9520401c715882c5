# The receivers of two wireless microphones are close to us, and inside our band.
# Their notches are 45 to 50 dB deep, and cancellation keeps them narrow.
waveform:
  fft_len: 256
  cp_len: 32
  rolloff: 16
  samp_rate: 2.5 MHz
  center_freq: 600 MHz
  carriers: [[-100, -1], [1, 100]]
transmitter:
  max_power: 1 W
  alpha: 0
  backoff: 14 dB
  cancellation: true
link:
  distance: 700 m
  noise_power: 1e-15 W
  delay_spread: 1 us
  doppler: 0.5 Hz
primary_users:
  - name: upper
    center_freq: 600.4 MHz
    bandwidth: 200 kHz
    path_loss_db: 78
    limit: -107 dBm
  - name: lower
    center_freq: 599.6 MHz
    bandwidth: 200 kHz
    path_loss_db: 82
    limit: -107 dBm
