"""A contract as dated events on variables, and the one interpreter that runs them."""
