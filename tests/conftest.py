import pytest

from pversus.log import logger


def untouched_logger():
    """A command run in this process points the logger at a captured stream, which closes with the test."""
    handlers, level, propagate = logger.handlers[:], logger.level, logger.propagate
    yield
    logger.handlers[:], logger.propagate = handlers, propagate
    logger.setLevel(level)


untouched_by_a_test = pytest.fixture(untouched_logger, autouse=True, name="untouched_by_a_test")
untouched_by_a_file = pytest.fixture(
    untouched_logger, scope="module", autouse=True, name="untouched_by_a_file"
)
