"""The cascade model and its fit."""
