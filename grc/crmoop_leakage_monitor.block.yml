id: crmoop_leakage_monitor
label: Leakage Monitor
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
  default: '0.01'
  hide: part
- id: masks
  label: Masks
  dtype: raw
  default: '[]'
  hide: ${ 'none' if masks else 'part' }

inputs:
- domain: stream
  label: in
  dtype: complex
- domain: message
  id: pu
  optional: true
- domain: message
  id: mask
  optional: true
- domain: message
  id: cmd
  optional: true

outputs:
- domain: message
  id: measured
  optional: true
- domain: message
  id: tick
  optional: true

asserts:
- ${ isinstance(waveform, crmoop.Waveform) }
- ${ all(isinstance(user, crmoop.PrimaryUser) for user in primary_users) }
- ${ len({user.name for user in primary_users}) == len(primary_users) }
- ${ full_scale_power > 0 }
- ${ 1e-4 <= interval <= 1 }
- ${ all(isinstance(mask, crmoop.Mask) for mask in masks) }
- ${ len({mask.name for mask in masks}) == len(masks) }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.leakage_monitor(
        waveform=${waveform},
        primary_users=${primary_users},
        full_scale_power=${full_scale_power},
        interval=${interval},
        masks=${masks},
    )
  callbacks:
  - set_center_freq((${waveform}).center_freq)
  - set_primary_users(${primary_users})
  - set_masks(${masks})

documentation: |-
  Measures each primary user's band and each mask in the samples. Its reports let the Power Allocator \
  correct for what its model misses, such as an unknown amplifier. It cannot see beyond half the sample rate.

  Inputs:
  - in: the transmitted samples.
  - pu: the allocator's pu messages.
  - mask: the allocator's mask messages.
  - cmd: the allocator's cmd messages. It follows retunes and full_scale_power.

  Outputs:
  - measured: a dict with total_power and interference, the watts at each user by name. Its masks \
  has each mask's fullest window: worst_db, which is 0 or less inside the mask, and at_hz.
  - tick: how far into the stream it has come, in seconds.

  Parameters:
  - Waveform: a Waveform variable. Its centre frequency is followed live.
  - Primary Users: a list of Primary User variables. Live.
  - Full Scale (W): the watts of a sample of magnitude 1. Behind a Power Amplifier block that is 1.
  - Interval (s): of samples between reports.
  - Masks: a list of Mask variables. Live.

file_format: 1
