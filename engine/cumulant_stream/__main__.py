"""``python -m cumulant_stream`` is the ``cumulants`` command."""

from .run.launch import main

main()
