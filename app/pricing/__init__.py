"""Request in, result and policy out. State in, decision out."""
