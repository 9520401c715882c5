id: crmoop_coexistence_channel
label: Coexistence Channel
category: '[CR-MOOP]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
  hide: part
- id: link
  label: Link
  dtype: raw
  default: link
  hide: part
- id: primary_users
  label: Primary Users
  dtype: raw
  default: '[]'
  hide: ${ 'none' if primary_users else 'part' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
- id: pu_outputs
  label: User Outputs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- domain: stream
  label: in
  dtype: complex

outputs:
- domain: stream
  label: out
  dtype: complex
- domain: stream
  label: user
  dtype: complex
  multiplicity: ${ max(len(primary_users), 1) if pu_outputs else 1 }
  hide: ${ not (pu_outputs and primary_users) }

asserts:
- ${ isinstance(waveform, crmoop.Waveform) }
- ${ isinstance(link, crmoop.Link) }
- ${ link.trace is None or link.trace.shape[1] == len(waveform.carriers) }
- ${ (link.delay_spread or 0) <= waveform.symbol_time }
- ${ all(isinstance(user, crmoop.PrimaryUser) for user in primary_users) }
- ${ len({user.name for user in primary_users}) == len(primary_users) }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.coexistence_channel(
        waveform=${waveform},
        link=${link},
        primary_users=${primary_users},
        seed=${seed},
        pu_outputs=${pu_outputs},
    )
  callbacks:
  - set_primary_users(${primary_users})

documentation: |-
  Simulates the way to our receiver: path loss, fading, noise, the receiver's faults, and each primary \
  user's own signal while it is on the air: noise in its band, or its Recording. Its time is the \
  sample count.

  Inputs:
  - in: the antenna signal: |x|^2 is in watts.

  Outputs:
  - out: what our receiver gets.
  - user: with User Outputs, what each user's receiver gets from us, before its band filter.

  Parameters:
  - Waveform: a Waveform variable.
  - Link: a Link variable.
  - Primary Users: a list of Primary User variables. Live.
  - Seed: of the fading and the noise.
  - User Outputs: adds an output for each user.

file_format: 1
