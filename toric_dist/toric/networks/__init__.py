"""Q-networks. Each maps a batch of syndromes to the Q-values of all 3n actions."""
