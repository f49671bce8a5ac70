"""What users pass as a tensor, a mask or weights, brought to one form."""
