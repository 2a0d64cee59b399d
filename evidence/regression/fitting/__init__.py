"""Newton fits of smooth regressions, and the maps that follow from them."""
