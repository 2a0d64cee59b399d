"""Regressions with group terms, or with a variance for each term."""
