"""Learners, and the loops that count what they learned from. The only layer that uses torch."""
