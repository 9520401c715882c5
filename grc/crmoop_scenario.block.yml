id: crmoop_scenario
label: Scenario
category: '[CR-MOOP]'
flags: [show_id, not_dsp, disable_bypass, python]

parameters:
- id: path_or_name
  label: File or Name
  dtype: file_open
  default: neighbours
- id: overrides
  label: Overrides
  dtype: raw
  default: None
  hide: ${ 'part' if not overrides else 'none' }

value: ${ crmoop.load_scenario(path_or_name, overrides) }

asserts:
- ${ overrides is None or isinstance(overrides, dict) }

templates:
  imports: from gnuradio import crmoop
  # No keywords: GRC would take them for variables of the same name.
  var_make: self.${id} = ${id} = crmoop.load_scenario(${path_or_name}, ${overrides})

documentation: |-
  A variable: a scenario file, as the command line reads it. Use its parts in other blocks: \
  scenario.waveform, scenario.primary_users, scenario.masks, scenario.link, and \
  scenario.transmitter with its max_power, full_scale_power, amplifier and cancellation.

  Parameters:
  - File or Name: a YAML file's full path, or the name of a bundled scenario.
  - Overrides: a dict of dotted keys and values, as in {'transmitter.max_power': '100 mW'}; or None.

file_format: 1
