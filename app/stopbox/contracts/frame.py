"""The rows of a frame: the working array `frame[row, path]` of a tile of paths at one time.

Valuation and live decisions both fill a frame and run the same kernels on it.
"""

UNDERLYING = 0
SIZE = 1
"""The scale of the contract on this path: gross underlying and strike, averaged. Or 1."""
LEADER = 2
"""For max and min, the underlying as the model holds it, which may be a logarithm."""
AVERAGE = 3
KNOCKED = 4
"""1 once the barrier has been crossed."""
REBATE = 5
"""What the barrier has paid since the last date, discounted: a rebate, or an exercise at it."""
PAYOFF = 6
BEFORE = 7
"""The underlying one step ago."""
CONTROL = 8
"""A martingale that moves with the option's value."""
EXPOSURE = 9
SCRATCH = 10
LAST = 11
"""The underlying on the previous exercise date."""
MEMORY = 12
MEMORY_SPANS = (1, 3, 9, 27)
TURBULENCE = 16
SECOND = 17
THIRD = 18
VOLATILITY = 19
SECOND_VOLATILITY = 20
YIELD = 21
CROWD = 22
EDGE = 23
REWARD = 24
"""What a path that ends now has earned, discounted."""
EXERCISED = 25
"""1 if the path counts as exercised with no stop, at a barrier."""
PRICES = 26
"""The model's own rows start here, prices first."""
