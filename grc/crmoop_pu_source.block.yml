id: crmoop_pu_source
label: Primary User Source
category: '[CR-MOOP]'
flags: [python]

parameters:
- id: primary_users
  label: Primary Users
  dtype: raw
  default: '[]'
  hide: ${ 'none' if primary_users else 'part' }
- id: path
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'part' if not path else 'none' }
- id: center_freq
  label: Centre Frequency (Hz)
  dtype: real
  default: '0.0'
  hide: ${ 'none' if path else 'all' }
- id: propagation
  label: Propagation
  dtype: raw
  default: None
  hide: ${ 'part' if path else 'all' }
- id: valid_for
  label: Valid For (s)
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not valid_for else 'none' }
- id: external_clock
  label: External Clock
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: valid_until
  label: Valid Until
  dtype: raw
  default: None
  hide: part

inputs:
- domain: message
  id: clock
  optional: true
  hide: ${ not external_clock }

outputs:
- domain: message
  id: pu
- domain: message
  id: tick
  optional: true
  hide: ${ not external_clock }

asserts:
- ${ all(isinstance(user, crmoop.PrimaryUser) for user in primary_users) }
- ${ len({user.name for user in primary_users}) == len(primary_users) }
- ${ not path or center_freq > 0 }
- ${ valid_for >= 0 }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.pu_source(
        primary_users=${primary_users},
        path=${path},
        center_freq=${center_freq},
        propagation=${propagation},
        valid_for=${valid_for},
        external_clock=${external_clock},
        valid_until=${valid_until},
    )
  callbacks:
  - set_primary_users(${primary_users})

documentation: |-
  Tells the Power Allocator of primary users, each as its On Air timeline starts and ends. A file is \
  read again when it changes; while it cannot be read or has expired, the allocator is silent. \
  Timelines count from the first start.

  Inputs:
  - clock: with External Clock, a dict with the time in seconds.

  Outputs:
  - pu: a dict for each user that changes, and the renewals of this block's lease.
  - tick: with External Clock, the clock passed on.

  Parameters:
  - Primary Users: a list of Primary User variables. Live.
  - File: a table of further users, YAML or CSV.
  - Centre Frequency (Hz): ours, at which the file's distances become path losses.
  - Propagation: the law for those distances, as in scenario.propagation, unless the file has its own. \
  None is free space to 100 m, then an exponent of 4.
  - Valid For (s): the allocator goes silent if it does not hear from this block for so long; 0 is \
  one second.
  - External Clock: for simulations that keep their own time: shows the ports for it.
  - Valid Until: when the Primary Users expire, as in scenario.valid_until; None is never.

file_format: 1
