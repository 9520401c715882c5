id: crmoop_transceiver
label: Adaptive OFDM Transceiver
category: '[CR-MOOP]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
  hide: part
- id: full_scale_power
  label: Full Scale (W)
  dtype: real
  default: '16.0'
- id: rx_waveform
  label: Received Waveform
  dtype: raw
  default: None
  hide: ${ 'part' if rx_waveform is None else 'none' }
- id: retransmit
  label: Retransmit
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: max_delay
  label: Max Delay (s)
  dtype: real
  default: '1.0'
  hide: ${ 'part' if retransmit else 'all' }
- id: queue_len
  label: Queue (packets)
  dtype: int
  default: '4096'
  hide: part
- id: queue_time
  label: Queue (s)
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not queue_time else 'none' }
- id: target_per
  label: Target Packet Loss
  dtype: real
  default: '0.005'
  hide: part
- id: max_bits
  label: Max Bits
  dtype: int
  default: '8'
  hide: ${ 'part' if max_bits == 8 else 'none' }
- id: amplifier
  label: Amplifier
  dtype: raw
  default: None
  hide: ${ 'part' if amplifier is None else 'none' }
- id: quiet_time
  label: Quiet Time (s)
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not quiet_time else 'none' }
- id: timeout
  label: Timeout (s)
  dtype: real
  default: '0.0'
  hide: ${ 'part' if not timeout else 'none' }
- id: drop_idle
  label: Drop Idle Bursts
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: external_clock
  label: External Clock
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: seed
  label: Seed
  dtype: raw
  default: None
  hide: part

inputs:
- domain: stream
  label: in
  dtype: complex
- domain: message
  id: pdus
  optional: true
- domain: message
  id: allocation
- domain: message
  id: clock
  optional: true
  hide: ${ not external_clock }

outputs:
- domain: stream
  label: out
  dtype: complex
- domain: message
  id: pdus
  optional: true
- domain: message
  id: csi
  optional: true
- domain: message
  id: ready
  optional: true
- domain: message
  id: loading
  optional: true
- domain: message
  id: tick
  optional: true
  hide: ${ not external_clock }

asserts:
- ${ isinstance(waveform, crmoop.Waveform) }
- ${ 8 <= len(waveform.carriers) <= 8192 }
- ${ waveform.cp_len > 0 }
- ${ full_scale_power > 0 }
- ${ 1e-6 <= target_per <= 0.5 }
- ${ 1 <= max_bits <= 10 }
- ${ rx_waveform is None or isinstance(rx_waveform, crmoop.Waveform) }
- ${ max_delay > 0 }
- ${ queue_len >= 1 }
- ${ queue_time >= 0 }
- ${ amplifier is None or isinstance(amplifier, crmoop.Amplifier) }
- ${ amplifier is None or abs(amplifier.full_scale_power / full_scale_power - 1) < 1e-5 }
- ${ 0 <= quiet_time <= 0.01 }
- ${ timeout >= 0 }
- ${ seed is None or seed >= 0 }
- ${ minoutbuf == 0 and maxoutbuf == 0 }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.transceiver(
        waveform=${waveform},
        full_scale_power=${full_scale_power},
        rx_waveform=${rx_waveform},
        retransmit=${retransmit},
        max_delay=${max_delay},
        queue_len=${queue_len},
        queue_time=${queue_time},
        target_per=${target_per},
        max_bits=${max_bits},
        amplifier=${amplifier},
        quiet_time=${quiet_time},
        timeout=${timeout},
        drop_idle=${drop_idle},
        external_clock=${external_clock},
        seed=${seed},
    )

documentation: |-
  One end of a two-way link: a transmitter and a receiver on two frequencies. Feedback and \
  acknowledgements ride in the frames going the other way, so nothing else joins the two ends. Give each \
  end its own Power Allocator, with the limits and masks of the frequency that it sends on. It runs \
  until it is stopped.

  Leave Min Output Buffer at 0: it would apply to the vector streams inside, and hold stale frames.

  Inputs:
  - in: the received samples, at any gain.
  - pdus: packets of 1 to 4000 bytes. They wait until the other end answers.
  - allocation: from the Power Allocator.
  - clock: with External Clock, a dict with the time in seconds.

  Outputs:
  - out: bursts tagged packet_len; zeros between frames.
  - pdus: the other end's packets.
  - csi: channel estimates for the Power Allocator.
  - ready: the queue's room, for a Packet Source.
  - loading: a PDU of the bits on each subcarrier, for each frame.
  - tick: with External Clock, the clock passed on.

  Parameters:
  - Waveform: a Waveform variable, for what it sends.
  - Full Scale (W): the watts at the antenna of a sample of magnitude 1. Keep it 16 times the \
  allocator's Max Power, as the default of 16 is, or a real converter clips.
  - Received Waveform: the other end's Waveform, or None if only its frequency differs.
  - Retransmit: sends lost packets again, so that they arrive once and in order.
  - Max Delay (s): a packet is given up, and counted, this long after its first frame.
  - Queue (packets): packets beyond it are counted and dropped. A Packet Source waits instead.
  - Queue (s): the queue also holds no more than the link sends in this time; 0 is no bound. For IP, 0.04.
  - Target Packet Loss: the share of packets that the bit loading aims to lose.
  - Max Bits: the most on a subcarrier: 8 is 256-QAM, and 10, the highest, 1024-QAM.
  - Amplifier: an Amplifier variable, or None. Bursts are measured behind it.
  - Quiet Time (s): a pause after each frame, for an Energy Detector.
  - Timeout (s): it is silent after this long without an allocation; 0 is no timeout. A Power \
  Allocator's allocation lapses within 0.5 s anyway, so this is for those from elsewhere.
  - Drop Idle Bursts: a burst of zeros becomes a pause, so that a radio can switch its transmitter \
  off.
  - External Clock: for simulations that keep their own time: shows the ports for it.
  - Seed: fixes the first frame number. Leave it None with a radio, so that old feedback is not \
  mistaken for news.

file_format: 1
