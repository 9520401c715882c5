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

value: ${ crmoop.Amplifier(full_scale_power, model, smoothness) }

asserts:
- ${ full_scale_power > 0 }
- ${ 0.5 <= smoothness <= 100 }

templates:
  imports: from gnuradio import crmoop
  # No keywords: GRC would take them for variables of the same name.
  var_make: self.${id} = ${id} = crmoop.Amplifier(${full_scale_power}, '${model}', ${smoothness})
  callbacks:
  - self.set_${id}(crmoop.Amplifier(${full_scale_power}, '${model}', ${smoothness}))

documentation: |-
  A variable: a converter that clips I and Q at 1, and the power amplifier behind it. Give it to the \
  Power Allocator and the transmitter, so that they allow for its distortion, and to a Power Amplifier \
  block to simulate it. Only that block follows a change while the flowgraph runs.

  Parameters:
  - Full Scale (W): the watts of a sample of magnitude 1, where the amplifier saturates.
  - Model: linear up to the clipping, or Rapp's soft saturation.
  - Smoothness: of Rapp's curve; higher is nearer to linear.

file_format: 1
