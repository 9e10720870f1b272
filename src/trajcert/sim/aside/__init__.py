"""Robots that are kept aside, to test defaults that were chosen without them. Never tune on them."""
