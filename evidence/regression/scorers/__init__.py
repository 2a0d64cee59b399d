"""Cheap values of log Z for many subsets of one regression: exact, by Laplace, or by a quadratic screen."""
