"""Saved fits, and writing a file whole or not at all."""
