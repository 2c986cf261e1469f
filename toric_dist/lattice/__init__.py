"""The toric code and what can be computed on it without a network."""
