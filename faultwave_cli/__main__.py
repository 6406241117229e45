"""Makes `python -m faultwave_cli` the same as the `faultwave` command."""

from faultwave_cli.main import main

if __name__ == "__main__":
    main()
