"""When a model's success is not its network's."""

MOST_FALLBACKS = 0.05
"""The share of shots above which a model's success says little of its network."""


def not_the_agents(share: float) -> str:
    return (
        f"the agent left defects in {share:.0%} of the shots and a classical decoder took over, "
        "so the model's success is not the agent's"
    )
