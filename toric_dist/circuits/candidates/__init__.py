"""Everything before the network: beliefs, a correction, the pieces that would change its class, and their features."""
