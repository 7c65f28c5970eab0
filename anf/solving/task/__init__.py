"""What every stage is given, what it may spend, and how it fails."""
