"""Candidates where parts are no edges: copies of the beliefs, each solved by elimination, and spliced."""
