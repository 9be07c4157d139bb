"""The command line: one short module a command, over a library that knows nothing of click."""
