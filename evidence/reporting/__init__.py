"""Turning numbers and tables into output. These modules take plain data and import no result class."""
