"""``python -m quasarmix`` is the ``quasarmix`` command."""

from quasarmix.cli import main

if __name__ == "__main__":
    main(prog_name="quasarmix")
