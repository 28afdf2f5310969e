"""The posterior. Only this package imports PyMC, nutpie or ArviZ."""
