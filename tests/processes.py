"""Run a script in a Python of its own."""

import os
import subprocess
import sys


def run(script, cwd=None, **env):
    command, env = [sys.executable, "-c", script], os.environ | env
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=300)
