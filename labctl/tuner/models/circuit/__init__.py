"""The circuit model: one physical circuit, fitted to all frequencies at once."""
