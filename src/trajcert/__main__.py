"""`python -m trajcert` is the `trajcert` command."""

from trajcert.cli import main

if __name__ == "__main__":
    main()
