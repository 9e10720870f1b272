"""From files to runs: bags, tables and the buffer, finding them, and reading many at once."""
