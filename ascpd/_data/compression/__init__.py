"""Small stand-ins for a dense tensor."""
