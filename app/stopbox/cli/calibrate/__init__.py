"""`stopbox calibrate`: a model from a chain, with no server."""
