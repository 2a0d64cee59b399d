"""Regression models: their families and priors, and the evidence of their subsets."""
