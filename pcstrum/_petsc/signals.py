"""The signals of a C or Fortran program that has started Python."""

import sys
from contextlib import suppress


def leave_ctrl_c_to_host() -> None:
    """A Python that was started without signal handlers still takes SIGINT at the first `import signal`.

    Its handler only sets a flag, at which nothing looks while the host runs.
    """
    if "_signal" in sys.modules:  # Python is the host, or has been given the signals
        return
    import signal

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        with suppress(ValueError):  # on any thread but the one that started Python
            signal.signal(signal.SIGINT, signal.SIG_DFL)
