"""Bayes factors of named models, and their sensitivity to the prior."""
