"""Maps from the unit cube onto a model's parameters, and the searches that fit them."""
