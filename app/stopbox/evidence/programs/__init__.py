"""The price of a program under its policy, its greeks and its dual bound."""
