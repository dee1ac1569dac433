"""Drivers for relay switch units."""
