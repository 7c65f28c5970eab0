"""Newton's method on a fixed mesh."""
