id: crmoop_mask
label: Mask
category: '[CR-MOOP]'
flags: [show_id, not_dsp, disable_bypass, python]

parameters:
- id: rule
  label: Rule
  dtype: enum
  default: own
  options: [own, fcc-15.709-fixed, fcc-15.709-portable, etsi-301-598-class-1, etsi-301-598-class-2,
    etsi-301-598-class-3, etsi-301-598-class-4, etsi-301-598-class-5, fcc-96.41-category-a,
    fcc-96.41-category-b, ieee-802.11-20mhz, ieee-802.11p-class-c, ieee-802.11p-class-d]
  option_labels: [Own points, FCC 15.709 fixed, FCC 15.709 portable, ETSI 301 598 class 1,
    ETSI 301 598 class 2, ETSI 301 598 class 3, ETSI 301 598 class 4, ETSI 301 598 class 5,
    FCC 96.41 category A, FCC 96.41 category B, 802.11 20 MHz, 802.11p class C, 802.11p class D]
- id: name
  label: Name
  dtype: string
  default: mask
  hide: part
- id: points
  label: Points
  dtype: raw
  default: '[(899.2e6, -30), (899.4e6, 25), (900.6e6, 25), (900.8e6, -30)]'
  hide: ${ 'part' if rule == 'own' else 'all' }
- id: in_db
  label: Levels
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [dBm or dBr, Watts or ratios]
  hide: ${ 'part' if rule == 'own' else 'all' }
- id: resolution
  label: Resolution (Hz)
  dtype: real
  default: 100e3
  hide: ${ 'none' if rule == 'own' else 'all' }
- id: relative
  label: Relative
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'all' if rule != 'own' else 'none' if relative else 'part' }
- id: band
  label: Band (Hz)
  dtype: raw
  default: None
  hide: ${ 'part' if rule == 'own' else 'all' }
- id: band_power
  label: Band Power (W)
  dtype: raw
  default: None
  hide: ${ 'part' if rule == 'own' else 'all' }
- id: floor
  label: Floor (W)
  dtype: real
  default: '0.0'
  hide: ${ 'part' if rule == 'own' and (relative or floor) else 'all' }
- id: center_freq
  label: Centre Frequency (Hz)
  dtype: raw
  default: None
  hide: ${ 'all' if rule == 'own' else 'part' if center_freq is None else 'none' }
- id: channel
  label: TV Channel
  dtype: raw
  default: None
  hide: ${ 'all' if rule == 'own' else 'part' if channel is None else 'none' }
- id: antenna_gain_db
  label: Antenna Gain (dBi)
  dtype: raw
  default: None
  hide: ${ 'all' if rule == 'own' else 'part' }
- id: eirp
  label: EIRP (W)
  dtype: raw
  default: None
  hide: ${ 'all' if rule == 'own' else 'part' }
- id: valid_for
  label: Valid For (s)
  dtype: raw
  default: None
  hide: ${ 'part' if valid_for is None else 'none' }

value: >-
  ${ crmoop.preset_mask(rule, center_freq, channel, name, valid_for, antenna_gain_db, eirp) if rule != 'own'
  else (crmoop.Mask.from_db if in_db else crmoop.Mask)(name, points, resolution, relative, band, band_power,
  floor, valid_for) }

asserts:
- ${ rule != 'own' or resolution > 0 }
- ${ rule == 'own' or (center_freq is None) != (channel is None) }

templates:
  imports: from gnuradio import crmoop
  # No keywords: GRC would take them for variables of the same name.
  var_make: |-
    % if rule == 'own':
    self.${id} = ${id} = crmoop.Mask${'.from_db' if in_db() else ''}(${name}, ${points}, ${resolution}, \
    ${relative}, ${band}, ${band_power}, ${floor}, ${valid_for})\
    % else:
    self.${id} = ${id} = crmoop.preset_mask('${rule}', ${center_freq}, ${channel}, ${name}, ${valid_for}, \
    ${antenna_gain_db}, ${eirp})\
    % endif
  callbacks:
  - |-
    % if rule == 'own':
    self.set_${id}(crmoop.Mask${'.from_db' if in_db() else ''}(${name}, ${points}, ${resolution}, \
    ${relative}, ${band}, ${band_power}, ${floor}, ${valid_for}))\
    % else:
    self.set_${id}(crmoop.preset_mask('${rule}', ${center_freq}, ${channel}, ${name}, ${valid_for}, \
    ${antenna_gain_db}, ${eirp}))\
    % endif

documentation: |-
  A variable: how much we may emit in any window of some width, over the time on air. List it in the \
  Masks of the Power Allocator and the Leakage Monitor, as in [licence]. Its numbers may follow sliders \
  while the flowgraph runs. It stays where it is when the radio is retuned.

  Samples that are inside a mask do not make a radio compliant: it adds what no sample shows.

  Parameters:
  - Rule: a regulator's or a standard's mask, or your own points.
  - Name: what messages and reports call it. No two masks may share one.
  - Points: (hertz, level) pairs in ascending frequency. The level ramps in dB between them, and the \
  end levels hold. Two at one frequency make a step.
  - Levels: whether those of the points are in dB.
  - Resolution (Hz): the window's width.
  - Relative: the levels are under our own strongest window, or under our power in Band if there is one.
  - Band (Hz): (low, high), or None.
  - Band Power (W): the most in Band, or None.
  - Floor (W): what a window of a relative mask may always hold.
  - Centre Frequency (Hz): the middle of a rule's channel; or None, and give TV Channel. Outside the \
  television bands a television rule grants nothing, and logs a warning that says so.
  - TV Channel: 2 to 51 for FCC 15.709 fixed, 14 to 51 for portable, and 21 to 48 for ETSI 301 598; or \
  None. The FCC's rules refuse a channel that overlaps 614 to 617 or 652 to 657 MHz (38, 44 and 45), and \
  allow 16 dBm EIRP on one that overlaps 608 to 614 or 657 to 663 MHz (37 and 46). The rest of 617 to 698 MHz \
  is allowed only where the licensee has not begun service.
  - Antenna Gain (dBi): limits on EIRP come down by it. None is 6 for FCC 15.709 fixed, and otherwise 0.
  - EIRP (W): what a white-space database grants, or None. FCC 15.709 fixed takes 4, 1.6, 0.625, 0.25, 0.1 \
  or 0.04, portable 0.1 or 0.04, and ETSI 301 598 any.
  - Valid For (s): after this the mask lapses, and the transmitter is silent. None is for ever.

file_format: 1
