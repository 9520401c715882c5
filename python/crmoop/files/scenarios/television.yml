# A DVB-T television, 2 MHz wide, has the upper part of our band. gr-dtv's own receiver watches it.
# Its filter also lets in what we send beside its channel, so our power must fall off along the skirt.
# To see it lose its stream, add --ignore tv.
waveform:
  fft_len: 256
  cp_len: 32
  rolloff: 16
  samp_rate: 5 MHz
  center_freq: 600 MHz
  carriers: [[-100, -1], [1, 50]]
transmitter:
  max_power: 1 W
  alpha: 0
link:
  distance: 600 m
  noise_power: 2e-15 W
  delay_spread: 500 ns
  doppler: 0.5 Hz
primary_users:
  - name: tv
    center_freq: 601.25 MHz
    bandwidth: 2 MHz
    distance: 500 m
    limit: -105 dBm               # its own noise; its signal is 20 dB stronger
    selectivity: [[1.1 MHz, -6 dB], [1.5 MHz, -40 dB], [2 MHz, -60 dB]]
    receiver: dvb-t
