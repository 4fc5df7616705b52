"""The paper: the robust problem, its solvers, and the methods that it is compared with."""
