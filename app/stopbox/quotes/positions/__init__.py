"""A book of positions: its totals, and what it gains or loses in scenarios."""
