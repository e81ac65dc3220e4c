"""What works where."""

import sys

from previsa.errors import SettingsError

# The rest needs a workspace, and so symbolic links, flushed folders and process groups.
WINDOWS_COMMANDS = ("init", "preview")


def refuse_windows() -> None:
    if sys.platform == "win32":
        raise SettingsError(
            "On Windows, only `previsa preview`, `previsa init` and `previsa.forecast` work.\n"
            "For the rest, run Previsa in WSL or Docker."
        )
