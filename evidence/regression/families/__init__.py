"""The families of response, one to a file."""
