"""A module or folder for each command. Each offers `add_arguments(parser)` and `run(args)`."""
