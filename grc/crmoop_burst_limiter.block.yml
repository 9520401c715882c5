id: crmoop_burst_limiter
label: Burst Limiter
category: '[CR-MOOP]'
flags: [python]

parameters:
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: real
  default: waveform.samp_rate
- id: full_scale_power
  label: Full Scale (W)
  dtype: real
  default: '16.0'
- id: len_tag_key
  label: Length Tag Key
  dtype: string
  default: '"packet_len"'
- id: amplifier
  label: Amplifier
  dtype: raw
  default: None
  hide: ${ 'part' if amplifier is None else 'none' }
- id: drop_idle
  label: Drop Idle Bursts
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: padding
  label: Padding (samples)
  dtype: int
  default: '0'
  hide: ${ 'none' if padding else 'part' }

inputs:
- domain: stream
  label: in
  dtype: complex
- domain: message
  id: allocation
  optional: true

outputs:
- domain: stream
  label: out
  dtype: complex
- domain: message
  id: sent
  optional: true

asserts:
- ${ samp_rate > 0 }
- ${ full_scale_power > 0 }
- ${ len_tag_key != '' }
- ${ padding >= 0 }
- ${ amplifier is None or isinstance(amplifier, crmoop.Amplifier) }
- ${ amplifier is None or abs(amplifier.full_scale_power / full_scale_power - 1) < 1e-5 }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.burst_limiter(
        samp_rate=${samp_rate},
        full_scale_power=${full_scale_power},
        len_tag_key=${len_tag_key},
        amplifier=${amplifier},
        drop_idle=${drop_idle},
        padding=${padding},
    )

documentation: |-
  Measures each burst in the primary users' bands, and turns it down if it leaks too much. So the \
  limits hold over every 100 ms, for sync words and any payload. Put it after the cyclic prefixer; \
  it reads the bands from the Subcarrier Scaler's tags.

  Inputs:
  - in: tagged bursts, with nothing between them.
  - allocation: from the Power Allocator, where frames wait in long buffers. A new limit then reaches \
  the frames that were loaded before it.

  Outputs:
  - out: the bursts, turned down where need be.
  - sent: a message as each burst nears its end.

  Parameters:
  - Sample Rate (Hz): samples a second.
  - Full Scale (W): the same as the scaler's. With no Amplifier, it warns once if bursts go past it.
  - Length Tag Key: the tag with each burst's length.
  - Amplifier: an Amplifier variable, or None. Bursts are measured behind it.
  - Drop Idle Bursts: a burst of zeros becomes a pause, so that a radio can switch its transmitter \
  off.
  - Padding (samples): zeros added to each burst. A USRP cuts a burst's end off: give it 32.

file_format: 1
