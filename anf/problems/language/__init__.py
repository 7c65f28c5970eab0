"""From text to a graph of operations, and from a graph to a program that evaluates it."""
