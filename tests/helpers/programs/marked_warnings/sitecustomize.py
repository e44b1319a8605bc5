"""On PYTHONPATH, this marks the warnings of a script without logging as the command marks its own."""

import logging

logging.lastResort.setFormatter(logging.Formatter("[%(name)s] warning: %(message)s"))
