id: crmoop_adaptive_rx
label: Adaptive OFDM Receiver
category: '[CR-MOOP]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
  hide: part

inputs:
- domain: stream
  label: in
  dtype: complex

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: feedback
- domain: message
  id: tick
  optional: true

asserts:
- ${ isinstance(waveform, crmoop.Waveform) }
- ${ 8 <= len(waveform.carriers) <= 8192 }
- ${ waveform.cp_len > 0 }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.adaptive_rx(
        waveform=${waveform},
    )

documentation: |-
  Finds and decodes the Adaptive OFDM Transmitter's frames. Each frame describes itself, so it needs \
  nothing but the same waveform. If it hears a signal but no frames, the console gets a hint at why.

  Inputs:
  - in: received samples, at any gain.

  Outputs:
  - pdus: the packets whose CRC holds.
  - feedback: for the transmitter's feedback port, and nothing else.
  - tick: how far into the stream it has come, in seconds.

  Parameters:
  - Waveform: a Waveform variable, the same as the transmitter's.

file_format: 1
