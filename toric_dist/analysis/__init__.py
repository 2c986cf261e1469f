"""Success rates, thresholds, the papers' analyses, and pictures."""
