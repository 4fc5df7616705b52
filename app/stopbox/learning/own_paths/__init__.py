"""A policy from all of a user's paths, however few. See docs/reference/own-data.md."""
