"""Decoding without a network: belief propagation, the forest, sums, Monte Carlo and matching."""
