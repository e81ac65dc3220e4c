"""A real MariaDB on a free loopback port, for the length of a `with` block."""

import getpass
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from .postgres import PASSWORD, free_port
from .serving import Program

# The defaults of an old server: Latin-1, values cut to fit, and tables without transactions.
_SETUP = f"""\
CREATE DATABASE sales CHARACTER SET latin1;
CREATE USER previsa@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';
GRANT ALL ON sales.* TO previsa@'127.0.0.1';
"""
_LAX = ["--sql-mode=", "--default-storage-engine=MyISAM"]


@contextmanager
def mariadb_server():
    """Yields a SQLAlchemy URL that holds PASSWORD."""
    daemon = shutil.which("mariadbd", path=f"{os.environ['PATH']}:/usr/sbin")
    with tempfile.TemporaryDirectory() as folder:
        common = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"]
        common += ["--innodb-log-file-size=8M", "--innodb-flush-log-at-trx-commit=0"]
        subprocess.run(["mariadb-install-db", *common, "--skip-test-db"], check=True, capture_output=True)
        Path(folder, "setup.sql").write_text(_SETUP)
        port = free_port()
        command = [
            daemon,
            *common,
            *_LAX,
            f"--port={port}",
            "--bind-address=127.0.0.1",
            "--skip-name-resolve",
        ]
        command += [f"--socket={folder}/socket", f"--init-file={folder}/setup.sql"]
        with Program(command, folder, os.environ) as server:
            server.wait_for_line("ready for connections")
            yield f"mysql+pymysql://previsa:{PASSWORD}@127.0.0.1:{port}/sales"
