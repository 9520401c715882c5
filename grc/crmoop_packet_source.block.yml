id: crmoop_packet_source
label: Packet Source
category: '[CR-MOOP]'
flags: [python]

parameters:
- id: packet_len
  label: Packet Length (bytes)
  dtype: int
  default: '1000'
  hide: ${ 'none' if packets is None else 'all' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: packets
  label: Packets
  dtype: raw
  default: None
  hide: part

inputs:
- domain: message
  id: ready

outputs:
- domain: message
  id: pdus
- domain: message
  id: tick
  optional: true

asserts:
- ${ 1 <= packet_len <= 4000 }
- ${ seed >= 0 }
- ${ not isinstance(packets, (str, bytes)) }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.packet_source(
        packet_len=${packet_len},
        seed=${seed},
        packets=${packets},
    )

documentation: |-
  Keeps the Adaptive OFDM Transmitter busy without overrunning its queue.

  Inputs:
  - ready: from the transmitter.

  Outputs:
  - pdus: the packets.
  - tick: each ready message, passed on behind its packets.

  Parameters:
  - Packet Length (bytes): of the numbered test packets.
  - Seed: of their contents.
  - Packets: an iterable of bytes to send instead; or None.

file_format: 1
