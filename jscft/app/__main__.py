"""`python -m jscft.app`, for where the `jscft` script is not on the path."""

from jscft.app.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
