"""Decoding any stim circuit or detector error model. docs/circuits.md gives the method."""
