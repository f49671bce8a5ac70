"""Small tools that know nothing of tensors or models."""
