"""The `chunkworm` command. Each subcommand imports what it needs only when it runs, so `--help` is quick."""

import sys


def main() -> None:
    from chunkworm.cli.app import app
    from chunkworm.errors import ChunkwormError, UsageError

    try:
        app(prog_name="chunkworm")
    except ChunkwormError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
