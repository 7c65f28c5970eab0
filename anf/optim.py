"""Optimizers for the user's own training loop."""

from anf.training.tolmin import Tolmin

__all__ = ["Tolmin"]
