"""Integrals over the unit cube. This package knows no statistics."""
