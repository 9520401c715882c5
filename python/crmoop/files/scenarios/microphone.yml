# A wireless microphone takes 100 kHz of our band for a second and a half, and we are told when.
# The amplifier has little headroom, so its distortion fills the notch unless it is allowed for.
waveform:
  fft_len: 256
  cp_len: 32
  rolloff: 16
  samp_rate: 2.5 MHz
  center_freq: 900 MHz
  carriers: [[-64, -1], [1, 64]]
transmitter:
  max_power: 1 W
  alpha: 0
  backoff: 7 dB
  amplifier: {model: rapp, smoothness: 2}
link:
  distance: 600 m
  noise_power: 1e-15 W
  delay_spread: 1 us
  doppler: 0.5 Hz
primary_users:
  - name: microphone
    center_freq: 900.2 MHz
    bandwidth: 100 kHz
    distance: 300 m
    limit: 1e-13 W
    on_air: [[1 s, 2.5 s]]
