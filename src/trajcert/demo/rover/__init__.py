"""A rover with the topics of a Nav2 robot."""
