"""Paths and price histories from cells, with an account of how each file was read."""
