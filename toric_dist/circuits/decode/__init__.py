"""Picks a solver, and cuts a shot into windows. A whole shot is one window."""
