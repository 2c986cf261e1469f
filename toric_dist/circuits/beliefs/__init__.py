"""Belief propagation over parts, in lanes. An edge is a part with at most two detectors."""
