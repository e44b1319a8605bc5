import pytest

from pversus.log import logger


@pytest.fixture(autouse=True)
def untouched_logger():
    """A command run in this process points the logger at a captured stream, which closes with the test."""
    handlers, level, propagate = logger.handlers[:], logger.level, logger.propagate
    yield
    logger.handlers[:], logger.propagate = handlers, propagate
    logger.setLevel(level)
