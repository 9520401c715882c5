id: crmoop_power_amplifier
label: Power Amplifier
category: '[CR-MOOP]'
flags: [python]

parameters:
- id: amplifier
  label: Amplifier
  dtype: raw
  default: amplifier
  hide: part

inputs:
- domain: stream
  label: in
  dtype: complex

outputs:
- domain: stream
  label: out
  dtype: complex

asserts:
- ${ isinstance(amplifier, crmoop.Amplifier) }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.power_amplifier(
        amplifier=${amplifier},
    )
  callbacks:
  - set_amplifier(${amplifier})

documentation: |-
  Simulates the converter, the mixer's image and carrier leak, and the amplifier.

  Inputs:
  - in: samples relative to full scale.

  Outputs:
  - out: the antenna signal: |x|^2 is in watts.

  Parameters:
  - Amplifier: an Amplifier variable. Live.

file_format: 1
