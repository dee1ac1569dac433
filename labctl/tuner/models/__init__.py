"""The kinds of model, and their fits."""
