"""The command: its subcommands, its launch and its process."""
