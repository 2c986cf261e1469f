"""From syndromes to corrections: the network's decoder, its search, the baselines, and shot files."""
