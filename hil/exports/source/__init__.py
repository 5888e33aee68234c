"""A controller as a source file for the user's own program, cut from the executors of `hil`."""
