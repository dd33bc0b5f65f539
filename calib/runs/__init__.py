"""Pipeline files, the history of their runs, and the workers that run them."""
