"""The gymnasium environment."""
