"""Where the mass is. Each search is a function from a target to findings."""
