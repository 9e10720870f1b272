"""Tables, whichever file they come from."""
