"""From a chain of quotes to a model that prices them."""
