"""The kinds of recording, one in each file. `base` says what a kind must offer, and `known` lists them."""
