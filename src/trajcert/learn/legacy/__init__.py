"""What only replays released files. It is frozen: nothing here may change what it learns or accepts."""
