"""`python -m hil`, for machines where the `hil` script is not on the path."""

from hil.cli import main

if __name__ == "__main__":
    main()
