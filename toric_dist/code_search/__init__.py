"""Optimizing the code itself, by projective simulation (Nautrup et al., 2019)."""
