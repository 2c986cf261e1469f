"""Decoding any stim circuit or detector error model that can be matched. docs/circuits.md gives the method."""
