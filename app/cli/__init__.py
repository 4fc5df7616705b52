"""The `stopbox` command."""
