"""Probability distributions and general numerical algorithms."""
