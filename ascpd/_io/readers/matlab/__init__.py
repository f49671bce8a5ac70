"""What MATLAB files hold, whatever their version, and the arrays to be found in it."""
