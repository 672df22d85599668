"""One run, from its protocol to its result."""
