id: crmoop_waveform
label: Waveform
category: '[CR-MOOP]'
flags: [show_id, not_dsp, disable_bypass, python]

parameters:
- id: fft_len
  label: FFT Length
  dtype: int
  default: '128'
- id: cp_len
  label: Prefix Length
  dtype: int
  default: '16'
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: real
  default: 1e6
- id: center_freq
  label: Centre Frequency (Hz)
  dtype: real
  default: 900e6
- id: rolloff
  label: Rolloff
  dtype: int
  default: '8'
- id: carriers
  label: Carriers
  dtype: raw
  default: '[*range(-40, 0), *range(1, 41)]'
  hide: part

value: ${ crmoop.Waveform(fft_len, cp_len, samp_rate, center_freq, rolloff, carriers) }

asserts:
- ${ 0 <= rolloff <= cp_len <= fft_len }
- ${ samp_rate > 0 }
- ${ center_freq >= 0 }

templates:
  imports: from gnuradio import crmoop
  # No keywords: GRC would take them for variables of the same name.
  var_make: >-
    self.${id} = ${id} = crmoop.Waveform(${fft_len}, ${cp_len}, ${samp_rate}, ${center_freq},
    ${rolloff}, ${carriers})
  callbacks:
  - >-
    self.set_${id}(crmoop.Waveform(${fft_len}, ${cp_len}, ${samp_rate}, ${center_freq}, ${rolloff},
    ${carriers}))

documentation: |-
  A variable: the dimensions of the OFDM signal. Its fields can be used in other blocks, as in \
  waveform.fft_len. In an expression that also holds a slider, write (waveform).fft_len: GRC's \
  callbacks need the brackets.

  Only the centre frequency may change while the flowgraph runs; the Power Allocator and the Leakage \
  Monitor follow it.

  Parameters:
  - FFT Length: subcarriers, used or not. Vectors have this many entries, with DC in the middle.
  - Prefix Length: samples of cyclic prefix.
  - Sample Rate (Hz): samples a second. With a radio, the rate that it really runs at.
  - Centre Frequency (Hz): where DC is on the air. Live.
  - Rolloff: the cyclic prefixer's window, in samples of the prefix. It cuts leakage sharply; 0 is \
  none.
  - Carriers: the signed indices of the subcarriers in use; None is all.

file_format: 1
