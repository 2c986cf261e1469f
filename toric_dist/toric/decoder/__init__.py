"""From a trained network to corrections."""
