"""What the user asks: sets, state sources, validation."""
