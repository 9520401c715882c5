id: crmoop_power_allocator
label: Power Allocator
category: '[CR-MOOP]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
  hide: part
- id: max_power
  label: Max Power (W)
  dtype: real
  default: '1.0'
- id: alpha
  label: Alpha
  dtype: real
  default: '0.5'
  hide: ${ 'none' if target_rate is None and circuit_power is None else 'all' }
- id: primary_users
  label: Primary Users
  dtype: raw
  default: '[]'
  hide: ${ 'none' if primary_users else 'part' }
- id: noise_power
  label: Noise (W)
  dtype: raw
  default: None
  hide: ${ 'part' if noise_power is None else 'none' }
- id: margin_db
  label: Margin (dB)
  dtype: real
  default: '0.5'
  hide: part
- id: policy
  label: Policy
  category: Goal
  dtype: string
  default: moop
  options: [moop, uniform, waterfill, guard-band]
  option_labels: [Optimal, Uniform, Water-filling, Guard band]
  hide: ${ 'part' if policy == 'moop' else 'none' }
- id: target_rate
  label: Target Rate (bit/s)
  category: Goal
  dtype: raw
  default: None
  hide: ${ 'part' if target_rate is None else 'none' }
- id: circuit_power
  label: Circuit Power (W)
  category: Goal
  dtype: raw
  default: None
  hide: ${ 'part' if circuit_power is None else 'none' }
- id: floor
  label: Floor (W)
  category: Goal
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not floor else 'none' }
- id: amplifier
  label: Amplifier
  category: Safety
  dtype: raw
  default: None
  hide: ${ 'part' if amplifier is None else 'none' }
- id: leakage_model
  label: Leakage Model
  category: Safety
  dtype: enum
  default: pulse
  options: [pulse, sinc]
  option_labels: [Sampled pulse, Sinc squared]
  hide: ${ 'part' if leakage_model == 'pulse' else 'none' }
- id: csi_timeout
  label: Estimate Timeout (s)
  category: Safety
  dtype: real
  default: '10.0'
  hide: part
- id: heartbeat
  label: Heartbeat (s)
  category: Safety
  dtype: real
  default: '0.0'
  hide: part
- id: wait_for_pu
  label: Wait for Users
  category: Safety
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if not wait_for_pu else 'none' }
- id: external_clock
  label: External Clock
  category: Safety
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: masks
  label: Masks
  dtype: raw
  default: '[]'
  hide: ${ 'none' if masks else 'part' }
- id: cancellation
  label: Cancellation
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if cancellation else 'part' }

inputs:
- domain: message
  id: csi
  optional: true
- domain: message
  id: pu
  optional: true
- domain: message
  id: mask
  optional: true
- domain: message
  id: cmd
  optional: true
- domain: message
  id: measured
  optional: true
- domain: message
  id: clock
  optional: true
  hide: ${ not external_clock }

outputs:
- domain: message
  id: allocation

asserts:
- ${ isinstance(waveform, crmoop.Waveform) }
- ${ max_power > 0 }
- ${ 0 <= alpha <= 1 }
- ${ all(isinstance(user, crmoop.PrimaryUser) for user in primary_users) }
- ${ len({user.name for user in primary_users}) == len(primary_users) }
- ${ margin_db >= 0 }
- ${ target_rate is None or circuit_power is None }
- ${ target_rate is None or target_rate >= 0 }
- ${ circuit_power is None or circuit_power > 0 }
- ${ 0 <= floor * len(waveform.carriers) <= max_power }
- ${ amplifier is None or isinstance(amplifier, crmoop.Amplifier) }
- ${ amplifier is None or max_power <= amplifier.full_scale_power }
- ${ csi_timeout >= 0 }
- ${ heartbeat >= 0 }
- ${ all(isinstance(mask, crmoop.Mask) for mask in masks) }
- ${ len({mask.name for mask in masks}) == len(masks) }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.power_allocator(
        waveform=${waveform},
        max_power=${max_power},
        alpha=${alpha},
        primary_users=${primary_users},
        noise_power=${noise_power},
        margin_db=${margin_db},
        policy=${policy},
        target_rate=${target_rate},
        circuit_power=${circuit_power},
        floor=${floor},
        amplifier=${amplifier},
        leakage_model='${leakage_model}',
        csi_timeout=${csi_timeout},
        heartbeat=${heartbeat},
        wait_for_pu=${wait_for_pu},
        external_clock=${external_clock},
        masks=${masks},
        cancellation=${cancellation},
    )
  callbacks:
  - set_center_freq((${waveform}).center_freq)
  - set_max_power(${max_power})
  - set_primary_users(${primary_users})
  - set_masks(${masks})
  - set_policy(${policy})
  - set_cancellation(${cancellation})
  - |-
    % if target_rate() is not None:
    set_target_rate(${target_rate})\
    % elif circuit_power() is not None:
    set_circuit_power(${circuit_power})\
    % else:
    set_alpha(${alpha})\
    % endif

documentation: |-
  Chooses the watts on each subcarrier: the best trade of rate against power that keeps every primary \
  user's limit and every mask. \
  It starts with the allocation for a flat channel, so that a link can begin. When it \
  cannot know that it is safe, it allocates nothing and says why. If a block that sends it \
  messages finishes, it ends too, and the transmitter falls silent.

  Inputs:
  - csi: a PDU or vector of complex amplitude gains, path loss included; its metadata may hold \
  noise_power.
  - pu: a dict of a Primary User's fields. name says whom, active: False withdraws, valid_for is in \
  seconds. One that is not understood means silence until it is mended.
  - mask: a dict with a rule and its center_freq or channel, or with a name, points and a resolution. \
  active, valid_for and a fault act as on pu.
  - cmd: a dict or pair: alpha, target_rate, circuit_power, max_power. Also give it the radio's \
  commands. It follows freq, tune and mtune. After gain, power_dbm or antenna it is silent until \
  full_scale_power, in watts; after a manual or timed retune, until freq.
  - measured: the Leakage Monitor's reports.
  - clock: with External Clock, a dict with the time in seconds.

  Outputs:
  - allocation: a PDU of watts on each subcarrier, with seq, rate, total_power, interference \
  and valid_for, and silent when there is a reason for silence.

  Parameters:
  - Waveform: a Waveform variable. Its centre frequency is followed live.
  - Max Power (W): the most in all, at the antenna. Live.
  - Alpha: from 0, all for rate, to 1, all for saving power. Live.
  - Primary Users: a list of Primary User variables, protected whatever their On Air says. Live.
  - Noise (W): on each subcarrier, a number or a vector, for estimates that bring none; or None.
  - Margin (dB): lowers the users' limits and the masks.
  - Policy: the optimum, or a baseline scaled to the same limits. Or type FILE.py:FUNCTION, for a rule \
  of your own. Live.
  - Target Rate (bit/s): in place of Alpha, the least power that reaches this Shannon rate; or None. \
  Live.
  - Circuit Power (W): in place of Alpha, the most bits per joule with this power spent beside; or \
  None. Live.
  - Floor (W): the least on each carrier, for receivers that cannot do without one.
  - Amplifier: an Amplifier variable, or None. Its distortion is allowed for ahead of time.
  - Leakage Model: the pulse that GNU Radio emits, or the paper's integral, which can be several dB \
  too low.
  - Estimate Timeout (s): an older estimate gives way to the flat allocation; 0 is never.
  - Heartbeat (s): publishes the allocation anew this often; 0 is never. It is renewed every 0.1 s \
  anyway, so only a transmitter's Timeout under 0.5 s needs this.
  - Wait for Users: silent until it has heard of primary users.
  - External Clock: for simulations that keep their own time: shows the ports for it.
  - Masks: a list of Mask variables. Live.
  - Cancellation: subcarriers in and beside a protected band may cancel the others' leakage, instead of \
  carrying data. The receiver needs no change. Live.

file_format: 1
