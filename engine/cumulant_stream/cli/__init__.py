"""The `cumulants` command."""
