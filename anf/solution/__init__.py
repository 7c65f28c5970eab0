"""The answer: evaluation, storage, export and plots."""
