"""The live tuning service: its engine, HTTP API and dashboard."""
