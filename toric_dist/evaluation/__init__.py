"""Shots against decoders: rates, sweeps, results files and plots."""
