"""The stored certificate, its file, and the risk bounds."""
