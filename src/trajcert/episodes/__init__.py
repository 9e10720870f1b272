"""From messages, bags, tables and the buffer to episodes."""
