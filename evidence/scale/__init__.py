"""Work on other processes and machines, and work that survives a crash. Knows no statistics."""
