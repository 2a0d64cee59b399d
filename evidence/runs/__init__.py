"""The parts of one run of `estimate`: its stages, checks, workers and result."""
