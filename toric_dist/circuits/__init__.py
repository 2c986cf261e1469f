"""Decoding any stim circuit or detector error model. docs/method.md gives the method."""
