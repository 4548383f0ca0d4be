"""Release 0.1, from git, to time beside today's code."""

import io
import subprocess
import tarfile
from pathlib import Path

_COMMIT = "2deb4ed"


def released_environment(folder: Path) -> dict[str, str] | None:
    """Unpack the release, and give the variables under which Python imports it; None outside a full clone."""
    root = Path(__file__).parents[2]
    archive = subprocess.run(["git", "-C", root, "archive", _COMMIT, "engine", "workers"], capture_output=True)
    if archive.returncode:
        return None
    target = (folder / "release").resolve()
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(target, filter="data")
    return {"PYTHONPATH": f"{target / 'engine'}:{target / 'workers'}:{root / 'scripts'}"}
