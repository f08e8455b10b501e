"""A run's private folder, and the process that tidies up after the driver however that ends."""

import shlex
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

from distributed import Security

from eigenwatch.cluster.batch import JobId, cancel_command, command_environment, make_folder
from eigenwatch.cluster.config import ClusterFile

# Its input closes when the driver ends, even by SIGKILL. The last line has the jobs still queued,
# each as ID or as ID@CLUSTER.
_JANITOR = """trap '' HUP INT TERM
jobs=
while read -r line && [ "$line" != end ]; do jobs=$line; done
rm -rf -- "$1/keys"
here=
for job in $jobs; do
    case $job in *@*) $2 "--clusters=${job#*@}" "${job%@*}" ;; *) here="$here $job" ;; esac
done
[ -z "$here" ] || $2 $here
rm -rf -- "$1"
"""


class RunFolder:
    """Holds the TLS keys and the copies of record files, where only their owner can read them."""

    def __init__(self, cluster: ClusterFile) -> None:
        parent = make_folder(cluster, Path(cluster.work_folder))
        self.path = Path(tempfile.mkdtemp(prefix="run-", dir=parent))
        cancel = cancel_command(cluster.kind) if cluster.is_batch else ":"
        self._janitor = subprocess.Popen(
            ["sh", "-c", _JANITOR, "eigenwatch-janitor", str(self.path), cancel],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env=command_environment(),
            start_new_session=True,
        )

    @property
    def records(self) -> Path:
        return self.path / "records"

    def cancel_at_end(self, job_ids: Iterable[JobId]) -> None:
        """These jobs, instead of those named before."""
        assert self._janitor.stdin
        words = (f"{each}@{each.site}" if each.site else each for each in job_ids)
        self._janitor.stdin.write(f"{shlex.join(words)}\n".encode())

    def write_keys(self, security: Security) -> None:
        (self.path / "keys").mkdir(0o700)
        keys = security.get_tls_config_for_role("worker")
        for path, text in zip(key_files(self.path), (keys["cert"], keys["key"]), strict=True):
            path.touch(0o600)
            path.write_text(text)

    def close(self) -> None:
        # Closing the pipe is not enough if a forked child of the driver still holds it.
        self._janitor.communicate(b"end\n")


def key_files(run_folder: Path) -> tuple[Path, Path]:
    """The run's certificate, which is its own authority, and its key."""
    return run_folder / "keys" / "certificate.pem", run_folder / "keys" / "key.pem"
