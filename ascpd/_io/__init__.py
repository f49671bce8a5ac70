"""Files: readers of tensors, and writers of results."""
