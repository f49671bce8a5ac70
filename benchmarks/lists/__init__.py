"""The parts of the benchmark on sparse tensors."""
