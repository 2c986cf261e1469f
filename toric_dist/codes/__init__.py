"""Optimizing the code itself, by projective simulation (Nautrup, Delfosse, Dunjko, Briegel and Friis, 2019)."""
