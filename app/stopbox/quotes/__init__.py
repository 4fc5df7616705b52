"""A value and a policy from one asset's equations, with no simulation."""
