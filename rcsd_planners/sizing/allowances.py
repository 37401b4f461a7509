"""What each optional job may spend, in multiply-adds. `effort` multiplies them all.

Required work is the plan that was asked for and its exact value. It has no allowance: it is done, or refused at the
start. Optional work can only improve a result, and stops when its allowance is spent.
"""

from rcsd_envs.validation import real_number

# fmt: off
# Regret
OPTIMUM           = 6e9   # the centralized optimum, unasked; a few seconds
BEST_ASSIGNMENT   = 6e9   # the same for the controller library, which is also a start for best response
PAIR_CERTIFICATE  = 1e9   # the pair-optimal bound, unasked; it seldom beats the gap

# The bound on the centralized optimum
OPTIMUM_AS_BOUND  = 1e9   # a model this small is simply solved
QUICK_PRICES      = 5e8   # beside the paper's planners: about as long as their plans take
THOROUGH_PRICES   = 2e10  # beside best response, whose gap is the point
PRICE_TRIAL       = 5e8   # prices that gain nothing in this much are given up
FLOW_PROGRAM      = 1e9   # the linear program with a flow for each pair
MEETING_PROGRAM   = 6e8   # the looser one without; past this size, prices do as well
PAIR_OPTIMA       = 9e8   # each pair's own MDP

# The bound for given teams
TEAMS_BOUND       = 1.2e10  # one partition; some ten seconds
UNASKED_TEAMS     = 1e9   # it is reported unasked if it would settle within this
CAPACITY_BOUND    = 1.2e11  # all the partitions of one capacity together

# Best response
TEAM_OPTIMA       = 2e11  # all the teams' own optima; past this, the largest are planned apart
STARTS            = 4e10  # all the informed starts, with their rounds
ROUNDS            = 1e10  # one start's rounds
ROUNDS_PER_AGENT  = 6e7   # the same on a large floor, so that any fleet gets several
TRAFFIC_PER_AGENT = 1e7   # rounds against the long-run traffic, as the start on a large floor
RANDOM_STARTS     = 1.5e9 # they help on small models, where they are cheap
SHAKEN_STARTS     = 4e8   # the best plan with random first steps, again and again
PROGRAM_START     = 2e8   # a short run of the teams' bound, for its solution
LIBRARY_START     = 2.5e7 # the table of all controllers' utilities, for the waypoint start
LONG_HORIZON      = 3e7   # a round with a horizon that outlasts all but 0.1% of the discount, not 1%
ONE_HORIZON       = 2e8   # one agent's pass up to the horizon; past this, the horizon is shorter
WIDE_RESPONSE     = 3e6   # the same; past this, an agent that only dodges keeps near its best routes

# Counts
N_PRICE_ROUNDS    = 300
N_RANDOM_STARTS   = 40    # of each kind
N_DESCENT_STEPS   = 36_000

# Choosing teams
SEARCH            = 3.5e8  # the partitions that `search` tries, unless told how many
EVERY_TEAM        = 2e10  # planning all coalitions or partitions, unasked, in a comparison
# fmt: on


def as_effort(effort: float) -> float:
    """Return a valid factor for all the allowances."""
    return real_number("effort", effort, 0, 1e6)


def efforts_down_to_one(effort: float) -> list[float]:
    """Return an effort and those whose results are kept as rivals, so that turning the dial up from 1 can only help."""
    return [effort, *efforts_down_to_one(max(1.0, effort / 4))] if effort > 1 else [effort]
