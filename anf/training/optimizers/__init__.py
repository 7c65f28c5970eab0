"""The optimizers, one to a file. Each is a dataclass of its settings with a `train` method."""
