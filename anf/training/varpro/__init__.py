"""The parts of the `varpro` optimizer, which the sharp estimate also uses."""
