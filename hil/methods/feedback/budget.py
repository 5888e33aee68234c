"""How the steps of a campaign are shared between fitting a model and calibrating its band."""

from hil.campaign import Campaign, limits

# Steps in all, by default: for a single loop, for any other trajectory, and for episodes.
BUDGET, TUBE_BUDGET, EPISODES_BUDGET = 1000, 3000, 9000
LEAST_BUDGET = 250
OPEN_LOOP_SHARE = 0.4


def total_budget(campaign: Campaign, *, by_episodes: bool) -> int:
    """Return the most steps that are sampled."""
    usual = BUDGET if campaign.single_loop else TUBE_BUDGET
    budget = campaign.method.budget or (EPISODES_BUDGET if by_episodes else usual)
    limits.check_limit(budget, limits.EXPERIMENTS // 20, "experiments", "Lower `method.budget`.")
    return budget


def split_budget(campaign: Campaign) -> tuple[int, int]:
    """Return how many steps of a trajectory are sampled in open loop, and in closed loop."""
    budget = total_budget(campaign, by_episodes=False)
    open_loop = round(OPEN_LOOP_SHARE * budget)
    return open_loop, budget - open_loop
