"""A regression in the terms of its table: the data, and each term's effect as numbers, a sentence and a picture."""
