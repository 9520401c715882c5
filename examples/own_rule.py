"""A rule of your own, compared with ours under the same limits.

Run this file, or name the rule to a command:

    gr-crmoop loopback --policy examples/own_rule.py:away_from_users
    gr-crmoop study tradeoff neighbours --policy examples/own_rule.py:away_from_users
"""

import numpy as np


def away_from_users(gamma, weights, limits, max_power):
    """Watts on each carrier, in inverse proportion to the harm that a watt there does.

    `gamma` is each carrier's SNR for one watt, which this rule ignores. `weights @ power` may be at most
    `limits`, and the sum at most `max_power`. An answer that breaks one is scaled down until it fits.
    """
    harm = (weights / np.maximum(limits, 1e-300)[:, None]).sum(axis=0) + 1 / max_power
    return 1 / harm  # far too much, so the tightest limit sets the level


if __name__ == "__main__":
    from gnuradio import crmoop
    from gnuradio.crmoop.flowgraphs.loopback import run_loopback

    scenario = crmoop.load_scenario("neighbours", {"transmitter.alpha": 0})
    print("policy            Mbit/s   watts   nearest limit")
    for policy in ("uniform", away_from_users, "moop"):
        result = run_loopback(scenario, duration=0.2, policy=policy).summary()
        worst = max(user["worst_100ms_w"] / user["limit_w"] for user in result["primary_users"].values())
        rate, watts = result["goodput_bps"] / 1e6, result["tx_power_w"]
        print(f"{result['policy']:16} {rate:7.2f} {watts:7.3f} {worst:15.0%}")
