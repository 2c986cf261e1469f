"""Leakage and atom loss: from a shot's events and flags to the places that were scrambled, and so to its priors."""
