id: crmoop_link_display
label: Link Display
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
- id: title
  label: Title
  dtype: string
  default: ''
  hide: ${ 'none' if title else 'part' }
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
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

asserts:
- ${ isinstance(waveform, crmoop.Waveform) }
- ${ all(isinstance(user, crmoop.PrimaryUser) for user in primary_users) }
- ${ len({user.name for user in primary_users}) == len(primary_users) }
- ${ full_scale_power > 0 }
- ${ 1e-3 <= interval <= 10 }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.link_display(
        waveform=${waveform},
        primary_users=${primary_users},
        full_scale_power=${full_scale_power},
        interval=${interval},
        title=${title},
    )
    ${gui_hint() % ('self.%s.qwidget()' % id)}
  callbacks:
  - set_primary_users(${primary_users})

documentation: |-
  Shows a link in a QT GUI flowgraph: the goodput, the power and each user's share of its limit; the \
  spectrum under the masks and limits; and each subcarrier's power and bits. While nothing is sent, it \
  says why. Pink marks are cancellation carriers.

  Inputs:
  - in: the samples, which also keep its time.
  - allocation: from the Power Allocator.
  - measured: from the Leakage Monitor.
  - loading: from the transmitter.
  - pdus: the received packets.

  Parameters:
  - Waveform: a Waveform variable.
  - Primary Users: a list of Primary User variables, whose bands are shaded while they are on the air. Live.
  - Full Scale (W): the watts of a sample of magnitude 1. Behind a Power Amplifier block that is 1.
  - Interval (s): of samples for each picture.
  - Title: stands before the figures.
  - GUI Hint: its place in the window, as for a stock sink.

file_format: 1
