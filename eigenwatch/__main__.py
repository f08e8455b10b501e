"""`python -m eigenwatch`, by which batch jobs start the command without a PATH."""

from eigenwatch.cli.app import main

if __name__ == "__main__":
    main()
