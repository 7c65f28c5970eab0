"""Numerical tools that know no differential equation."""
