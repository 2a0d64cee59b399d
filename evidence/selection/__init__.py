"""Bayes factors and probabilities of competing models."""
