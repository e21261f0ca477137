"""The command line: thin drivers, one module a command."""
