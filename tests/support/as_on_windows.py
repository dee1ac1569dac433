"""A pytest plugin under which the project's own modules import what Windows has: `-p tests.support.as_on_windows`.

It is for collecting tests, not for running them. Libraries keep the real modules, without which they cannot load here.
"""

import builtins
import re
from pathlib import Path
from types import ModuleType

_OWN = tuple(str(Path(__file__).parents[2] / folder) for folder in ("labctl", "drivers", "tests", "benchmarks"))
_POSIX_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "readline", "resource", "syslog", "termios", "tty"}
_POSIX_NAMES = {
    "os": "fork.*|openpty|ttyname|killpg|mkfifo|[gs]ete?[ug]id|[gs]etpg.*|setsid|[fl]?chown|nice|uname|pread|pwrite"
    "|sched_.*|sysconf|statvfs|getloadavg|wait[34]|WNOHANG|O_NOFOLLOW|O_NONBLOCK|O_DIRECTORY|O_NOCTTY",
    "select": "e?poll|kqueue",
    "signal": "SIG(?!_DFL|_IGN|ABRT|FPE|ILL|INT|SEGV|TERM).*|alarm|pause|[gs]etitimer|pthread_.*|sigwait.*",
    "socket": "AF_UNIX|SO_REUSEPORT|MSG_DONTWAIT",
    "sys": "abiflags",
}
_import = builtins.__import__


class _Reduced(ModuleType):
    def __getattr__(self, name):
        if (self.__name__, name) == ("sys", "platform"):
            return "win32"
        if re.fullmatch(_POSIX_NAMES[self.__name__], name):
            raise AttributeError(f"Windows has no {self.__name__}.{name}")
        return getattr(_import(self.__name__), name)


def _import_as_on_windows(name, globals=None, locals=None, fromlist=(), level=0):
    if not level and str((globals or {}).get("__file__")).startswith(_OWN):
        if name in _POSIX_MODULES:
            raise ModuleNotFoundError(f"Windows has no module {name}", name=name)
        if name in _POSIX_NAMES:
            return _Reduced(name)
        if name == "msvcrt":
            return ModuleType(name)
    return _import(name, globals, locals, fromlist, level)


builtins.__import__ = _import_as_on_windows
