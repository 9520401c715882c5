id: crmoop_link
label: Link
category: '[CR-MOOP]'
flags: [show_id, not_dsp, disable_bypass, python]

parameters:
- id: path_loss_db
  label: Path Loss (dB)
  dtype: real
  default: '100'
- id: noise_power
  label: Noise (W)
  dtype: real
  default: 1e-15
- id: delay_spread
  label: Delay Spread (s)
  dtype: raw
  default: 1e-6
  hide: ${ 'part' if delay_spread is None else 'none' }
- id: doppler
  label: Doppler (Hz)
  dtype: raw
  default: '0.5'
  hide: ${ 'part' if doppler is None else 'none' }
- id: trace
  label: Trace
  dtype: raw
  default: None
  hide: part
- id: trace_interval
  label: Trace Interval (s)
  dtype: real
  default: '0.05'
  hide: ${ 'all' if trace is None else 'none' }
- id: carrier_offset
  label: Carrier Offset (Hz)
  category: Receiver Faults
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not carrier_offset else 'none' }
- id: clock_offset
  label: Clock Offset
  category: Receiver Faults
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not clock_offset else 'none' }
- id: phase_noise
  label: Phase Noise (Hz)
  category: Receiver Faults
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not phase_noise else 'none' }
- id: dc_spur
  label: DC Spur (W)
  category: Receiver Faults
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not dc_spur else 'none' }
- id: gain_db
  label: Gain (dB)
  category: Receiver Faults
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not gain_db else 'none' }
- id: delay
  label: Delay (s)
  category: Receiver Faults
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not delay else 'none' }

value: >-
  ${ crmoop.Link(path_loss_db, noise_power, delay_spread, doppler, trace, trace_interval,
  carrier_offset, clock_offset, phase_noise, dc_spur, gain_db, delay) }

asserts:
- ${ path_loss_db >= 0 }
- ${ noise_power > 0 }
- ${ trace is None or (delay_spread is None and doppler is None) }

templates:
  imports: from gnuradio import crmoop
  # No keywords: GRC would take them for variables of the same name.
  var_make: >-
    self.${id} = ${id} = crmoop.Link(${path_loss_db}, ${noise_power}, ${delay_spread}, ${doppler},
    ${trace}, ${trace_interval}, ${carrier_offset}, ${clock_offset}, ${phase_noise}, ${dc_spur},
    ${gain_db}, ${delay})

documentation: |-
  A variable: the way from our antenna to our receiver, for the Coexistence Channel. It is flat, \
  Rayleigh (give Delay Spread or Doppler) or a replayed Trace.

  Parameters:
  - Path Loss (dB): from our antenna to our receiver.
  - Noise (W): on each subcarrier.
  - Delay Spread (s): RMS, of Rayleigh multipath; or None.
  - Doppler (Hz): the highest Doppler shift; or None.
  - Trace: rows of frequency responses across the carriers in use, on top of the path loss; or None.
  - Trace Interval (s): between rows.
  - Carrier Offset (Hz): of the receiver's oscillator.
  - Clock Offset: a ratio: 20 ppm is 2e-5.
  - Phase Noise (Hz): the oscillator's linewidth.
  - DC Spur (W): at the receiver's input.
  - Gain (dB): of the receiver.
  - Delay (s): of the signal.

file_format: 1
