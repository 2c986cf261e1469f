"""Failure rates that sampling cannot reach, and what they are owed to."""
