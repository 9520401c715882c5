# A fixed white-space device on US television channel 25, from 536 to 542 MHz.
# No primary user is known. The rule's mask alone shapes the edges, where it drops by 55 dB.
waveform:
  fft_len: 512
  cp_len: 64
  rolloff: 24
  samp_rate: 8 MHz
  center_freq: 539 MHz
  carriers: [[-188, -1], [1, 188]]
transmitter:
  max_power: 1 W
  alpha: 0
  backoff: 14 dB                  # clipping would spill into the next channels
link:
  path_loss_db: 115
  noise_power: -125 dBm
  delay_spread: 1 us
  doppler: 0.5 Hz
primary_users: []
masks:
  - rule: fcc-15.709-fixed
    center_freq: 539 MHz          # or channel: 25
reverse:  # for a two-way link: channel 30, under the same rule
  center_freq: 569 MHz
  masks:
    - {rule: fcc-15.709-fixed, channel: 30}
