"""What data holds, before there is a spec for it, and a draft of that spec."""
