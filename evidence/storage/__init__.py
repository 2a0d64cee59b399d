"""Saved results and checkpoint files. This package knows no statistics."""
