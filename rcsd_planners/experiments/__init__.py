"""The kinds of sweep, one a file, and the public calls that choose among them."""
