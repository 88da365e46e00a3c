"""The Python API, one file a verb. Each subcommand is a thin call of these."""
