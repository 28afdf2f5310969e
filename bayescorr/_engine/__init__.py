"""Compiled numerics shared by every family: arrays in, arrays out, no allocation."""
