"""`python -m bifijax` is the `bifijax` command."""

from bifijax.cli import main

if __name__ == "__main__":
    main()
