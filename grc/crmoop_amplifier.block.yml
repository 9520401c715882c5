id: crmoop_amplifier
label: Amplifier
category: '[CR-MOOP]'
flags: [show_id, not_dsp, disable_bypass, python]

parameters:
- id: full_scale_power
  label: Full Scale (W)
  dtype: real
  default: '16.0'
- id: model
  label: Model
  dtype: enum
  default: linear
  options: [linear, rapp]
  option_labels: [Linear, Rapp]
- id: smoothness
  label: Smoothness
  dtype: real
  default: '2.0'
  hide: ${ 'none' if model == 'rapp' else 'all' }
- id: image_rejection_db
  label: Image Rejection (dB)
  dtype: raw
  default: None
  hide: ${ 'part' if image_rejection_db is None else 'none' }
- id: carrier_leak_db
  label: Carrier Leak (dBFS)
  dtype: raw
  default: None
  hide: ${ 'part' if carrier_leak_db is None else 'none' }
- id: dac_bits
  label: Converter Bits
  dtype: raw
  default: None
  hide: ${ 'part' if dac_bits is None else 'none' }

value: ${ crmoop.Amplifier(full_scale_power, model, smoothness, image_rejection_db, carrier_leak_db, dac_bits) }

asserts:
- ${ full_scale_power > 0 }
- ${ 0.5 <= smoothness <= 100 }

templates:
  imports: from gnuradio import crmoop
  # No keywords: GRC would take them for variables of the same name.
  var_make: >-
    self.${id} = ${id} = crmoop.Amplifier(${full_scale_power}, '${model}', ${smoothness},
    ${image_rejection_db}, ${carrier_leak_db}, ${dac_bits})
  callbacks:
  - >-
    self.set_${id}(crmoop.Amplifier(${full_scale_power}, '${model}', ${smoothness},
    ${image_rejection_db}, ${carrier_leak_db}, ${dac_bits}))

documentation: |-
  A variable: a converter that clips I and Q at 1, and the mixer and power amplifier behind it. Give \
  it to the Power Allocator and the transmitter, so that they allow for its distortion, and to a \
  Power Amplifier block to simulate it. Only that block follows a change while the flowgraph runs.

  Parameters:
  - Full Scale (W): the watts of a sample of magnitude 1, where the amplifier saturates.
  - Model: linear up to the clipping, or Rapp's soft saturation.
  - Smoothness: of Rapp's curve; higher is nearer to linear.
  - Image Rejection (dB): how far the mixer's image is under the signal, as in 40; or None.
  - Carrier Leak (dBFS): the mixer's carrier at the centre frequency, as in -45; or None.
  - Converter Bits: on each of I and Q; or None, for no rounding.

file_format: 1
