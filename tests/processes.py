"""Run Python code in a new process, for tests that send signals, set limits or import afresh."""

import os
import subprocess
import sys

# Whether a sanitizer is loaded. It needs far more address space than the program itself.
SANITIZED = "san" in os.environ.get("LD_PRELOAD", "")


def run(script, cwd=None, **env):
    """Run the source code ``script``, and return its `subprocess.CompletedProcess`.

    ``env`` adds to this process's environment variables. The output is captured as text. A script
    that fails raises no error here, so the caller must check ``returncode``. One that takes over
    five minutes raises `subprocess.TimeoutExpired`.
    """
    command, env = [sys.executable, "-c", script], os.environ | env
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=300)
