"""Stopbox prices options with early exercise and says when to stop."""
