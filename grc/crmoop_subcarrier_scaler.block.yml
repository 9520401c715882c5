id: crmoop_subcarrier_scaler
label: Subcarrier Scaler
category: '[CR-MOOP]'
flags: [python]

parameters:
- id: fft_len
  label: FFT Length
  dtype: int
  default: waveform.fft_len
- id: full_scale_power
  label: Full Scale (W)
  dtype: real
  default: '16.0'
- id: len_tag_key
  label: Length Tag Key
  dtype: string
  default: '""'
  hide: ${ 'part' if not len_tag_key else 'none' }
- id: timeout
  label: Timeout (s)
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not timeout else 'none' }

inputs:
- domain: stream
  label: in
  dtype: complex
  vlen: ${ fft_len }
- domain: message
  id: allocation
  optional: true

outputs:
- domain: stream
  label: out
  dtype: complex
  vlen: ${ fft_len }
- domain: message
  id: applied
  optional: true

asserts:
- ${ 1 <= fft_len <= 65536 }
- ${ full_scale_power > 0 }
- ${ timeout >= 0 }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.subcarrier_scaler(
        fft_len=${fft_len},
        full_scale_power=${full_scale_power},
        len_tag_key=${len_tag_key},
        timeout=${timeout},
    )

documentation: |-
  Applies an allocation: multiplies subcarrier i by sqrt(p[i] / full scale). Put it before an \
  unnormalised inverse FFT with Shift on. It emits zeros until its first allocation, and when the \
  last one has lapsed.

  Inputs:
  - in: OFDM symbols with points of unit mean power and DC in the middle. Stock QPSK points must be \
  halved.
  - allocation: from the Power Allocator.

  Outputs:
  - out: the scaled symbols. The first of each new allocation has an allocation tag.
  - applied: each allocation as it takes effect, with the index of its first frame.

  Parameters:
  - FFT Length: the length of the vectors.
  - Full Scale (W): the watts at the antenna of a sample of magnitude 1. Keep it 16 times the \
  allocator's Max Power, as the default of 16 is, or a real converter clips.
  - Length Tag Key: with one, the allocation changes only between frames.
  - Timeout (s): it is silent after this long without an allocation; 0 is no timeout. A Power \
  Allocator's allocation lapses within 0.5 s anyway, so this is for those from elsewhere.

file_format: 1
