"""What an answer must satisfy, and the causes of failure."""
