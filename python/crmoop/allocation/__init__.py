"""How an estimate of the channel becomes watts on each subcarrier.

1. `estimates` turns the channel and the noise into gamma, each subcarrier's SNR for one watt.
2. `limits.Limits` is a snapshot of all that we must keep to. `constraints.Constraints` turns it into rows of
   weights on the powers, with a bound for each row. `distortion` adds what was measured beyond that.
3. `allocator.Allocator` takes constraints, gamma and a goal, and gives an `allocation.Allocation`. It calls
   `iteration.settle`, with and without the cancellation carriers that `cancellation` has designed.
4. `settle` makes the constraints linear around a guess, and calls `policies.allocate` until the answer agrees
   with the guess. `feasibility` then has the last word.
5. `policies.allocate` is the solver at the goal's alpha, a search in `goals`, a baseline, or a user's rule.
"""
