"""Whether the data contradict a regression in a way that decides its verdict."""
