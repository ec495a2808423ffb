"""Seeded Monte Carlo studies of the paper's figures, with our designs added."""
