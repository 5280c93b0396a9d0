"""`python -m bookahead_baselines` is the `bookahead` command."""

from bookahead_baselines.cli import main

if __name__ == "__main__":
    main()
