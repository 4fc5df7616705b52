"""Backward induction on a program: exactly on a grid, or else with networks."""
