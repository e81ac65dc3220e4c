"""Work for batches that misbehaves on request. It is a module, so that other processes can import it."""

import os
import signal
import time
from pathlib import Path


def square(job):
    """Notes each attempt in the job's folder, and obeys the orders left there."""
    folder, number = Path(job[0]), job[1]
    with (folder / "attempts").open("a") as attempts:
        attempts.write(f"{number} {os.getpid()}\n")
    for name, fault in (("reset", ConnectionResetError), ("bug", ZeroDivisionError)):
        if _obey(folder / f"{name}-{number}"):
            raise fault
    if (home := folder / "home").exists():
        if int(home.read_text()) != os.getpid():
            if _obey(folder / "die"):
                os.kill(os.getpid(), signal.SIGKILL)
        elif (folder / "die").exists():
            time.sleep(1)  # until a worker process has started
    return number**2


def _obey(order):
    try:
        order.unlink()
    except FileNotFoundError:
        return False
    return True
