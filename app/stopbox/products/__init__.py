"""Term sheets. Each turns its terms into a program of events."""
