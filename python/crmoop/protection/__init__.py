"""All that decides whether and how much we may send. Read it in this order.

1. `limits_in_force` takes the messages, through `user_registry`, `leases`, `misread`, `mask_registry` and
   `radio_state`. It gives the limits, or the reason why they are not known.
2. `supervisor` is the state machine. It has the `decider` solve, and gives a `decision`: watts, or silence.
3. `permit`, in each block that lets power through, stops it when that decision is not renewed.
4. `burst_gate` turns each burst down to the gain that the `limiter` finds, from the burst's own samples.
   `band_meter` measures for the users, and `mask_meter`, `mask_account` and `relative_history` for the masks.
"""
