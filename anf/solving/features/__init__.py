"""Where knots must go: at jumps, narrow terms and layers."""
