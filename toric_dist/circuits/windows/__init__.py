"""Long shots and streams, decoded in overlapping windows by whichever method suits them."""
