"""The scheduler, and the task that owns a line."""
