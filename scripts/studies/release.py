"""An earlier release, from git, to time beside today's code."""

import io
import subprocess
import tarfile
from pathlib import Path

_COMMITS = {"0.1": "2deb4ed", "0.2": "f2c3fdc", "0.3": "aa7f13b"}


def released_environment(folder: Path, version: str) -> dict[str, str] | None:
    """Unpack the release, and give the variables under which Python imports it; None outside a full clone."""
    root = Path(__file__).parents[2]
    command = ["git", "-C", root, "archive", _COMMITS[version], "engine", "workers"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        return None
    target = (folder / f"release-{version}").resolve()
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(target, filter="data")
    return {"PYTHONPATH": f"{target / 'engine'}:{target / 'workers'}:{root / 'scripts'}"}
