id: crmoop_energy_detector
label: Energy Detector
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
- id: noise_power
  label: Noise
  dtype: raw
  default: 1e-15
- id: false_alarm
  label: False Alarm
  dtype: real
  default: 1e-3
- id: dwell
  label: Dwell (FFTs)
  dtype: int
  default: '4'
  hide: part
- id: hold
  label: Hold (s)
  dtype: real
  default: '0.05'
  hide: part
- id: own_signal
  label: Own Signal Input
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: valid_for
  label: Valid For (s)
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not valid_for else 'none' }
- id: window
  label: Window
  dtype: enum
  default: auto
  options: [auto, rectangular, hann, blackman_harris]
  option_labels: [Automatic, Rectangular, Hann, Blackman-Harris]
  hide: ${ 'part' if window == 'auto' else 'none' }

inputs:
- domain: stream
  label: in
  dtype: complex
- domain: stream
  label: own
  dtype: complex
  hide: ${ not own_signal }

outputs:
- domain: message
  id: pu
- domain: message
  id: tick
  optional: true

asserts:
- ${ isinstance(waveform, crmoop.Waveform) }
- ${ all(isinstance(user, crmoop.PrimaryUser) for user in primary_users) }
- ${ len({user.name for user in primary_users}) == len(primary_users) }
- ${ len(primary_users) > 0 }
- ${ noise_power is None or noise_power > 0 }
- ${ 1e-15 <= false_alarm <= 0.5 }
- ${ dwell >= 1 }
- ${ hold >= 0 }
- ${ valid_for >= 0 }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.energy_detector(
        waveform=${waveform},
        primary_users=${primary_users},
        noise_power=${noise_power},
        false_alarm=${false_alarm},
        dwell=${dwell},
        hold=${hold},
        own_signal=${own_signal},
        valid_for=${valid_for},
        window='${window}',
    )

documentation: |-
  Listens in each primary user's band, and tells the Power Allocator when the user comes and goes.

  Inputs:
  - in: received samples.
  - own: with Own Signal Input, what we transmit, sample for sample.

  Outputs:
  - pu: a dict for each user that comes or goes.
  - tick: how far into the stream it has come, in seconds.

  Parameters:
  - Waveform: a Waveform variable.
  - Primary Users: a list of Primary User variables to listen for, each with a band inside the sampled \
  one.
  - Noise: on each subcarrier, in the units of the input's |x|^2. With None it learns the floor, \
  and every user is active until it has.
  - False Alarm: the probability for each decision.
  - Dwell (FFTs): for each decision.
  - Hold (s): a user stays active for this long after it was last heard.
  - Own Signal Input: listen only in our pauses. Set the transmitter's Quiet Time to at least Dwell + \
  3 symbols.
  - Valid For (s): the allocator goes silent if this block makes no decision for so long, as when the \
  samples stop; 0 is one second more than three decisions take.
  - Window: keeps a strong signal out of the other bands. Automatic is Hann, but is left off while \
  there is only the given Noise outside the band, to hear fainter users.

file_format: 1
