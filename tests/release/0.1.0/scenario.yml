version: 1
name: stored
waveform: {fft_len: 64, cp_len: 16, rolloff: 4, samp_rate: 250 kHz, center_freq: 900 MHz,
           carriers: [[-26, -1], [1, 26]]}
transmitter:
  max_power: 27 dBm
  alpha: 0.05
  backoff: 9 dB
  margin: 0.6 dB
  packet_len: 60
  target_per: 0.001
  amplifier: {model: rapp, smoothness: 3, known: true}
propagation: {exponent: 3.5, reference_distance: 50 m}
link:
  distance: 1.5 km
  noise_power: -122 dBm
  trace: channel.npy
  trace_interval: 1 s
  carrier_offset: 0.3 subcarriers
  clock_offset: 5 ppm
  feedback_delay: 5 ms
primary_users: users.csv
