"""Tensors that are lists of entries."""
