"""The solvers, and what they share. solver.py is the guide to writing one."""
