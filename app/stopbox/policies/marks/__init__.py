"""Values between a policy's fits, and their greeks, from the market that it records."""
