"""The pricing of a contract that runs as a program of events."""
