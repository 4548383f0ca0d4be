"""``python -m cumulant_stream`` is the ``cumulants`` command."""

from .cli.launch import main

main()
