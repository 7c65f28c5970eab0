"""The options of the `anf` command, and the keywords that they stand for."""
