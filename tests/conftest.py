"""Makes every run the same: no settings from the shell, and no fresh randomness."""

import os

from hypothesis import settings

for name in [name for name in os.environ if name.startswith("STOPBOX_")]:
    del os.environ[name]

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")
