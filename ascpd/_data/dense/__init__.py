"""Tensors that hold every entry, in memory or streamed."""
