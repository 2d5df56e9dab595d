"""A simulated plant, a broker and the daemon in one process. Needs the `demo` extra."""
