"""Positions and option chains, from the cells of the files that brokers and vendors write."""
