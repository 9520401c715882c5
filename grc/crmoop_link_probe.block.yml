id: crmoop_link_probe
label: Link Probe
category: '[CR-MOOP]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
  hide: part
- id: primary_users
  label: Primary Users
  dtype: raw
  default: '[]'
  hide: ${ 'none' if primary_users else 'part' }
- id: full_scale_power
  label: Full Scale (W)
  dtype: real
  default: '16.0'
- id: interval
  label: Interval (s)
  dtype: real
  default: '0.1'
  hide: part

inputs:
- domain: stream
  label: in
  dtype: complex
- domain: message
  id: allocation
  optional: true
- domain: message
  id: measured
  optional: true
- domain: message
  id: loading
  optional: true
- domain: message
  id: pdus
  optional: true

outputs:
- domain: stream
  label: goodput
  dtype: float
- domain: stream
  label: spectrum
  dtype: float
  vlen: ${ 4 * waveform.fft_len }
  optional: true
- domain: stream
  label: limits
  dtype: float
  vlen: ${ 4 * waveform.fft_len }
  optional: true
- domain: stream
  label: power
  dtype: float
  vlen: ${ waveform.fft_len }
  optional: true
- domain: stream
  label: bits
  dtype: float
  vlen: ${ waveform.fft_len }
  optional: true
- domain: stream
  label: user
  dtype: float
  multiplicity: ${ max(len(primary_users), 1) }
  optional: true
  hide: ${ not primary_users }

asserts:
- ${ isinstance(waveform, crmoop.Waveform) }
- ${ all(isinstance(user, crmoop.PrimaryUser) for user in primary_users) }
- ${ len({user.name for user in primary_users}) == len(primary_users) }
- ${ full_scale_power > 0 }
- ${ 1e-3 <= interval <= 10 }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.link_probe(
        waveform=${waveform},
        primary_users=${primary_users},
        full_scale_power=${full_scale_power},
        interval=${interval},
    )
  callbacks:
  - set_primary_users(${primary_users})

documentation: |-
  Turns a link's samples and messages into float streams for stock displays, with one value for each \
  Interval of air time. Zero watts shows as -200 dBm. Each value is sent 16 times over, since the Qt \
  sinks do not show a single item at once.

  Outputs may be left open from the bottom up. End an unwanted one above a wanted one in a Null Sink.

  Inputs:
  - in: the samples, which also keep its time.
  - allocation: from the Power Allocator.
  - measured: from the Leakage Monitor.
  - loading: from the transmitter.
  - pdus: the received packets.

  Outputs:
  - goodput: bit/s of received packets.
  - spectrum: dBm per subcarrier spacing, on 4 x FFT length bins with DC in the middle.
  - limits: on the same scale, the allocator's masks, and each protected band's limit spread evenly \
  over it; the lowest where they overlap.
  - power: dBm on each subcarrier.
  - bits: on each subcarrier.
  - user: for each primary user, its interference as a share of its limit; 0 while it is off the air.

  Parameters:
  - Waveform: a Waveform variable.
  - Primary Users: a list of Primary User variables, as many while it runs as at the start. Live.
  - Full Scale (W): the watts of a sample of magnitude 1. Behind a Power Amplifier block that is 1.
  - Interval (s): of samples for each value.

file_format: 1
