"""From syndromes to corrections: the network's decoder, its search, the baselines, and the files and tools around them."""
