"""Many mocks in one job: `run_batch`."""

from .run import run_batch

__all__ = ["run_batch"]
