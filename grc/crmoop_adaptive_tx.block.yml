id: crmoop_adaptive_tx
label: Adaptive OFDM Transmitter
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
- id: queue_len
  label: Queue (packets)
  dtype: int
  default: '4096'
  hide: part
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
- id: open_loop
  label: Open Loop
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if open_loop else 'part' }

inputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: allocation
- domain: message
  id: feedback
  optional: ${ open_loop }
- domain: message
  id: clock
  optional: true
  hide: ${ not external_clock }

outputs:
- domain: stream
  label: out
  dtype: complex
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
- ${ queue_len >= 1 }
- ${ amplifier is None or isinstance(amplifier, crmoop.Amplifier) }
- ${ amplifier is None or abs(amplifier.full_scale_power / full_scale_power - 1) < 1e-5 }
- ${ 0 <= quiet_time <= 0.01 }
- ${ timeout >= 0 }
- ${ seed is None or seed >= 0 }
- ${ minoutbuf == 0 and maxoutbuf == 0 }

templates:
  imports: from gnuradio import crmoop
  make: |-
    crmoop.adaptive_tx(
        waveform=${waveform},
        full_scale_power=${full_scale_power},
        target_per=${target_per},
        max_bits=${max_bits},
        queue_len=${queue_len},
        amplifier=${amplifier},
        quiet_time=${quiet_time},
        timeout=${timeout},
        drop_idle=${drop_idle},
        external_clock=${external_clock},
        seed=${seed},
    % if str(open_loop) != 'False':
        open_loop=${open_loop},
    % endif
    )

documentation: |-
  Sends packets with each subcarrier's power from the Power Allocator, and its modulation, from off to \
  1024-QAM, from the receiver's feedback. Every burst is held to the primary users' limits. Packets \
  wait until the receiver has been heard from. When their source finishes, it empties its queue and ends.

  Leave Min Output Buffer at 0: it would apply to the vector streams inside, and hold stale frames.

  Inputs:
  - pdus: packets of 1 to 4000 bytes.
  - allocation: from the Power Allocator.
  - feedback: from the Adaptive OFDM Receiver.
  - clock: with External Clock, a dict with the time in seconds.

  Outputs:
  - out: bursts tagged packet_len; zeros between frames.
  - csi: channel estimates for the Power Allocator.
  - ready: the queue's room, for a Packet Source.
  - loading: a PDU of the bits on each subcarrier, for each frame.
  - tick: with External Clock, the clock passed on.

  Parameters:
  - Waveform: a Waveform variable.
  - Full Scale (W): the watts at the antenna of a sample of magnitude 1. Keep it 16 times the \
  allocator's Max Power, as the default of 16 is, or a real converter clips.
  - Target Packet Loss: the share of packets that the bit loading aims to lose.
  - Max Bits: the most on a subcarrier: 8 is 256-QAM, and 10, the highest, 1024-QAM.
  - Queue (packets): packets beyond it are counted and dropped.
  - Amplifier: an Amplifier variable, or None. Bursts are measured behind it.
  - Quiet Time (s): a pause after each frame, for an Energy Detector.
  - Timeout (s): it is silent after this long without an allocation; 0 is no timeout. A Power \
  Allocator's allocation lapses within 0.5 s anyway, so this is for those from elsewhere.
  - Drop Idle Bursts: a burst of zeros becomes a pause, so that a radio can switch its transmitter \
  off.
  - External Clock: for simulations that keep their own time: shows the ports for it.
  - Seed: fixes the first frame number. Leave it None with a radio, so that old feedback is not \
  mistaken for news.
  - Open Loop: sends a robust fixed mode, inside the limits, and needs no feedback.

file_format: 1
