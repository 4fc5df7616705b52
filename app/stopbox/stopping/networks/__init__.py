"""Small networks for hold values, and how they are fitted."""
