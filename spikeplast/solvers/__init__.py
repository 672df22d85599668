"""Methods that look at all patterns at once, for the rules that use them."""
