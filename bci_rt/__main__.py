"""`python -m bci_rt` is the `bci-rt` command."""

from bci_rt.cli.app import main

if __name__ == "__main__":
    main()
