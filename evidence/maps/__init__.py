"""Maps from the unit cube onto the parameters, as frozen values. Nothing here calls a model."""
