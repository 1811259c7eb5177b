"""Applies the methods to a user's own data."""
