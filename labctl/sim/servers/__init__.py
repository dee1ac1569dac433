"""Simulated instruments that speak their real protocols on the loopback interface."""
