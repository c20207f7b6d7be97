"""One module for each task: its energy, options, automatic choices and result."""
