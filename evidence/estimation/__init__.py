"""One run of `estimate`: its budget, the choice of a map, the stages, the checks and the result."""
