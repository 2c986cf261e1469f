"""Decoding as a game: the state is a syndrome, and an action flips one qubit."""
