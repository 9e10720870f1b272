"""The demo's robots and nodes."""
