"""`python -m chunkworm` is the `chunkworm` command."""

from chunkworm.cli import main

if __name__ == "__main__":
    main()
