"""Checks of a Gaussian linear model, on plain arrays. Each speaks only of a clear fault that matters."""
