id: crmoop_chan_taps_to_csi
label: Channel Taps to CSI
category: '[CR-MOOP]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
  hide: part
- id: full_scale_power
  label: Full Scale (W)
  dtype: real
  default: '16.0'
- id: num_tag_key
  label: Number Tag Key
  dtype: string
  default: '"packet_num"'
  hide: part

inputs:
- domain: stream
  label: in
  dtype: complex
  vlen: ${ waveform.fft_len }
- domain: message
  id: applied

outputs:
- domain: message
  id: csi

asserts:
- ${ isinstance(waveform, crmoop.Waveform) }
- ${ full_scale_power > 0 }
- ${ num_tag_key != '' }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.chan_taps_to_csi(
        waveform=${waveform},
        full_scale_power=${full_scale_power},
        num_tag_key=${num_tag_key},
    )

documentation: |-
  Turns the ofdm_sync_chan_taps tags of a stock OFDM receiver into estimates for the Power Allocator. \
  It divides out the FFT's scale and the loading that each frame was sent with, which it finds by the \
  header's packet number. The estimates hold no noise power: set Noise on the allocator.

  Inputs:
  - in: symbols with both tags: the Header/Payload Demux's payload. The header's equalizer must \
  propagate the channel state.
  - applied: from a Subcarrier Scaler that has a Length Tag Key.

  Outputs:
  - csi: a PDU of amplitude gains for each frame.

  Parameters:
  - Waveform: a Waveform variable.
  - Full Scale (W): the watts at our receiver of a received sample of magnitude 1.
  - Number Tag Key: the tag with the header's 12-bit packet number.

file_format: 1
