"""What is asked: the equation language, conditions, problems and their registry."""
