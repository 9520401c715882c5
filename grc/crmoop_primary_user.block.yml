id: crmoop_primary_user
label: Primary User
category: '[CR-MOOP]'
flags: [show_id, not_dsp, disable_bypass, python]

parameters:
- id: name
  label: Name
  dtype: string
  default: pu
  hide: part
- id: limit
  label: Limit (W)
  dtype: real
  default: 1e-13
- id: path_loss_db
  label: Path Loss (dB)
  dtype: real
  default: '100'
- id: center_freq
  label: Centre Frequency (Hz)
  dtype: raw
  default: 900.4e6
  hide: ${ 'part' if center_freq is None and bandwidth is None else 'none' }
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: raw
  default: 100e3
  hide: ${ 'part' if center_freq is None and bandwidth is None else 'none' }
- id: csi
  label: Knowledge
  category: Channel
  dtype: enum
  default: path_loss
  options: [path_loss, statistics, full]
  option_labels: [Path loss, Fading statistics, Full]
  hide: ${ 'part' if csi == 'path_loss' else 'none' }
- id: confidence
  label: Confidence
  category: Channel
  dtype: real
  default: '0.9'
  hide: ${ 'none' if csi == 'statistics' else 'all' }
- id: mean_gain
  label: Mean Gain
  category: Channel
  dtype: real
  default: '1.0'
  hide: ${ 'part' if csi == 'statistics' else 'all' }
- id: gain
  label: Gain
  category: Channel
  dtype: raw
  default: None
  hide: ${ 'none' if csi == 'full' else 'all' }
- id: fading
  label: Fading
  category: Channel
  dtype: enum
  default: rayleigh
  options: [rayleigh, rician, lognormal]
  option_labels: [Rayleigh, Rician, Log-normal]
  hide: ${ 'part' if csi == 'statistics' or fading != 'rayleigh' else 'all' }
- id: k_factor
  label: K Factor
  category: Channel
  dtype: raw
  default: None
  hide: ${ 'part' if fading == 'rician' else 'all' }
- id: shadowing_db
  label: Shadowing (dB)
  category: Channel
  dtype: raw
  default: None
  hide: ${ 'part' if fading == 'lognormal' else 'all' }
- id: on_air
  label: On Air (s)
  dtype: raw
  default: None
  hide: part
- id: signal_power
  label: Signal Power (W)
  dtype: raw
  default: None
  hide: part
- id: selectivity
  label: Selectivity
  dtype: raw
  default: None
  hide: part
- id: recording
  label: Recording
  dtype: file_open
  default: ''
  hide: ${ 'none' if recording else 'part' }

value: >-
  ${ crmoop.PrimaryUser(name, limit, path_loss_db, center_freq, bandwidth, csi, confidence, mean_gain,
  gain, fading, k_factor, shadowing_db, on_air, signal_power, selectivity, None, recording or None) }

asserts:
- ${ limit >= 0 }
- ${ path_loss_db >= 0 }
- ${ (center_freq is None) == (bandwidth is None) }
- ${ 0 < confidence < 1 }

templates:
  imports: from gnuradio import crmoop
  # No keywords: GRC would take them for variables of the same name.
  var_make: >-
    self.${id} = ${id} = crmoop.PrimaryUser(${name}, ${limit}, ${path_loss_db}, ${center_freq},
    ${bandwidth}, '${csi}', ${confidence}, ${mean_gain}, ${gain}, '${fading}', ${k_factor},
    ${shadowing_db}, ${on_air}, ${signal_power}, ${selectivity}, None, ${recording} or None)
  callbacks:
  - >-
    self.set_${id}(crmoop.PrimaryUser(${name}, ${limit}, ${path_loss_db}, ${center_freq}, ${bandwidth},
    '${csi}', ${confidence}, ${mean_gain}, ${gain}, '${fading}', ${k_factor}, ${shadowing_db},
    ${on_air}, ${signal_power}, ${selectivity}, None, ${recording} or None))

documentation: |-
  A variable: a licensed receiver, and the most that it may get from us. List it in a block's Primary \
  Users, as in [tv, microphone].

  Any field may follow a slider while the flowgraph runs. For a switch, set On Air to: None if switch \
  else []

  Parameters:
  - Name: what messages and reports call it. No two users may share one.
  - Limit (W): the most interference at its receiver. 1e-13 W is -100 dBm.
  - Path Loss (dB): from our antenna to its receiver.
  - Centre Frequency (Hz): of its band. With None here and in Bandwidth it is co-channel, and all our \
  power counts.
  - Bandwidth (Hz): the width of its band.
  - Knowledge: what we know of the channel to it.
  - Confidence: with statistics, the share of fades in which the limit holds.
  - Mean Gain: with statistics, the fading's mean power gain.
  - Gain: with full knowledge, the fading's power gain, on top of the path loss.
  - Fading: with statistics, their kind.
  - K Factor: of Rician fading, as a ratio.
  - Shadowing (dB): the deviation of log-normal fading.
  - On Air (s): (start, stop) pairs, for the Primary User Source and the Coexistence Channel. None is \
  always, and [] never.
  - Signal Power (W): what our receiver hears of it in the Coexistence Channel. None is as much as the \
  noise on one subcarrier.
  - Selectivity: its filter beside the band, as (hertz from its centre, power gain) pairs such as \
  [(60e3, 1e-3), (100e3, 1e-5)]. The last gain holds. With None, it hears only its band.
  - Recording: a SigMF file that the Coexistence Channel plays in its band, at Signal Power. With none, \
  its signal is noise.

file_format: 1
