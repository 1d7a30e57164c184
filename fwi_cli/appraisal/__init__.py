"""What a finished inversion resolves, from linear tests about its result. docs/methods.md gives the method."""
