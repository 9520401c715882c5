# Slow enough for a busy machine. Both limits bind: one inside our band, and one beside it.
waveform:
  fft_len: 128
  cp_len: 16
  rolloff: 8
  samp_rate: 500 kHz
  center_freq: 915 MHz
  carriers: [[-40, -1], [1, 40]]
transmitter:
  max_power: -10 dBm
  alpha: 0
  packet_len: 200
link:
  path_loss_db: 30
  noise_power: 1e-15 W
primary_users:
  - {name: inside, center_freq: 914.92 MHz, bandwidth: 30 kHz, path_loss_db: 60, limit: -95 dBm}
  - {name: beside, center_freq: 915.19 MHz, bandwidth: 60 kHz, path_loss_db: 60, limit: -100 dBm}
