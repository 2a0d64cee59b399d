"""Work on other threads, processes and machines. This package knows no statistics."""
