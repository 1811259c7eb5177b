"""Printed tables beside regenerated ones."""
