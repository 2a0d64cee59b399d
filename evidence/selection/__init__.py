"""The probabilities of every subset of a formula's terms."""
