"""The model that users build, and the one form in which estimators see it."""
