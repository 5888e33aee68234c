"""`text:PORT`: a board with its owner's sketch, which prints lines and takes lines."""
