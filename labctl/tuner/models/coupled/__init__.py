"""The coupled model and its fit."""
