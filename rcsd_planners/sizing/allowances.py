"""What each optional job may spend, in multiply-adds. `effort` multiplies them all. A plugin has its own beside it.

Required work is the plan that was asked for and its exact value. It has no allowance: it is done, or refused at the
start. Optional work can only improve a result, and stops when its allowance is spent.
"""

from rcsd_envs.validation import real_number

# fmt: off
# Regret
OPTIMUM           = 6e9   # the centralized optimum, unasked; a few seconds
PAIR_CERTIFICATE  = 1e9   # the pair-optimal bound, unasked; it seldom beats the gap

# The bound on the centralized optimum
OPTIMUM_AS_BOUND  = 1e9   # a model this small is simply solved
QUICK_PRICES      = 5e8   # about as long as the paper's plans take
THOROUGH_PRICES   = 2e10  # for a plan whose gap is the point
PRICE_TRIAL       = 5e8   # prices that gain nothing in this much are given up
FLOW_PROGRAM      = 1e9   # the linear program with a flow for each pair
MEETING_PROGRAM   = 6e8   # the looser one without; past this size, prices do as well
PAIR_OPTIMA       = 9e8   # each pair's own MDP

# The bound for given teams
TEAMS_BOUND       = 1.2e10  # one partition; five to ten seconds
UNASKED_TEAMS     = 1e9   # it is reported unasked if it would settle within this
CAPACITY_BOUND    = 1.2e11  # all the partitions of one capacity together

# Counts
N_PRICE_ROUNDS    = 300
N_DESCENT_STEPS   = 36_000

# Choosing teams
EVERY_TEAM        = 2e10  # planning all coalitions or partitions, unasked, in a comparison
# fmt: on


def as_effort(effort: float) -> float:
    """Return a valid factor for all the allowances."""
    return real_number("effort", effort, 0, 1e6)


def efforts_down_to_one(effort: float) -> list[float]:
    """Return an effort and those whose results are kept as rivals, so that turning the dial up from 1 can only help."""
    return [effort, *efforts_down_to_one(max(1.0, effort / 4))] if effort > 1 else [effort]
