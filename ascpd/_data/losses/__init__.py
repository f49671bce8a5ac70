"""Data under weights, or a loss other than least squares."""
