import logging

import pytest
import structlog


@pytest.fixture(autouse=True)
def _default_logging():
    """A command run in process sets up logging for the whole process."""
    handlers, level = logging.root.handlers[:], logging.root.level
    yield
    structlog.reset_defaults()
    logging.root.handlers[:] = handlers
    logging.root.setLevel(level)
