"""The decoding game on any code, and the agents that learn it. A code brings only its `Board` and its `Arena`."""
