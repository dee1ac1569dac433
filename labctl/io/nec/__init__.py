"""NEC-2 decks."""
