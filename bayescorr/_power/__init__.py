"""Simulation, and studies of power and sample size."""
