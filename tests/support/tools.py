"""Outside programs that some tests check against."""

import os
import shutil

import pytest


def program(name):
    """Its path. Without it the test skips, except in CI."""
    if found := shutil.which(name):
        return found
    reason = f"{name} is not installed"
    return pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
