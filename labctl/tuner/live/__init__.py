"""What live readings show about the antenna, the cables and the model."""
