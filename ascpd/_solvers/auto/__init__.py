"""The default method. docs/methods.md gives the reasons for its design."""
