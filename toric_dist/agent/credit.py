"""When a model's success is not its network's."""

MOST_FALLBACKS = 0.05
"""The share of shots above which a model's success says little of its network."""


def not_the_agents(share: float) -> str:
    return (
        f"the agent left defects in {share:.0%} of the shots and a classical decoder took over, "
        "so the model's success is not the agent's"
    )


def warnings_at_the_end(cleared: float) -> list[str]:
    """Of a run whose last probe cleared this share of its shots."""
    return [f"{not_the_agents(1 - cleared)}; train for longer"] * (1 - cleared > MOST_FALLBACKS)
