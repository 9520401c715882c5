version: 1
name: stored
waveform: {fft_len: 64, cp_len: 16, rolloff: 8, samp_rate: 250 kHz, center_freq: 539 MHz,
           carriers: [[-22, -1], [1, 22]]}
transmitter:
  max_power: 15 dBm
  alpha: 0.05
  backoff: 12 dB
  packet_len: 60
  image_rejection: 55 dB
  carrier_leak: -70 dB
  dac_bits: 14
link:
  path_loss_db: 100
  noise_power: -128 dBm
  delay_spread: 2 us
  feedback_delay: 5 ms
  burst_cut: 4
  burst_gap: [0, 20]
  burst_turn: true
primary_users:
  - name: microphone
    center_freq: 538.96 MHz
    bandwidth: 10 kHz
    path_loss_db: 90
    limit: -100 dBm
    selectivity: [[8 kHz, -20 dB], [15 kHz, -50 dB]]
masks:
  - {rule: fcc-15.709-fixed, channel: 25, eirp: 16 dBm}
  - name: licence
    resolution: 10 kHz
    band: [538.9 MHz, 539.1 MHz]
    floor: -60 dBm
    points: [[538.88 MHz, -35 dBr], [538.9 MHz, 0 dBr], [539.1 MHz, 0 dBr], [539.12 MHz, -35 dBr]]
reverse:
  center_freq: 569 MHz
  primary_users:
    - {name: meter, center_freq: 569.05 MHz, bandwidth: 20 kHz, path_loss_db: 95, limit: -100 dBm}
  masks: [{rule: fcc-15.709-portable, channel: 30}]
