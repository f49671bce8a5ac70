"""A model as a plain value, with its labels, predictions and similarity to others."""
