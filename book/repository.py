"""The repository's public address, and the links that follow from it."""

import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

# Only these hosts are taken to be public. A user name or token in the address is dropped.
_ADDRESS = re.compile(
    r"(?:(?:https?|ssh|git)://)?(?:[^/]*@)?(?:www\.)?(github\.com|gitlab\.com|codeberg\.org)"
    r"(?::\d+(?=/[^/]+/))?[:/]([\w.-]+(?:/[\w.-]+?)+)(?:\.git)?/?"
)


@dataclass(frozen=True)
class Repository:
    host: str
    name: str
    branch: str

    @property
    def url(self) -> str:
        return f"https://{self.host}/{self.name}"

    def binder(self, path: str) -> str:
        source = f"gh/{self.name}" if self.host == "github.com" else f"git/{quote(self.url, '')}"
        return (
            f"https://mybinder.org/v2/{source}/{quote(self.branch, '')}?labpath={quote(path, '')}"
        )

    def colab(self, path: str) -> str | None:
        """Colab opens notebooks from GitHub only."""
        if self.host != "github.com":
            return None
        place = quote(f"{self.name}/blob/{self.branch}/{path}")
        return f"https://colab.research.google.com/github/{place}"


def _git(root: Path, *words: str) -> str:
    try:
        done = subprocess.run(["git", *words], cwd=root, capture_output=True, encoding="utf-8")
    except OSError:  # no git on this machine
        return ""
    return done.stdout.strip() if done.returncode == 0 else ""


def find(root: Path) -> Repository | None:
    """The repository that GitHub Actions names, or else the remote ``origin`` of this clone."""
    address = branch = ""
    if name := os.environ.get("GITHUB_REPOSITORY"):
        address = f"{os.environ.get('GITHUB_SERVER_URL', 'https://github.com')}/{name}"
        branch = os.environ.get("GITHUB_BASE_REF") or os.environ.get("GITHUB_REF_NAME", "")
    elif (root / ".git").exists():  # a copy inside some other clone has no address of its own
        address = _git(root, "config", "--get", "remote.origin.url")
        branch = _git(root, "symbolic-ref", "--short", "refs/remotes/origin/HEAD")
        branch = branch.removeprefix("origin/")
    match = _ADDRESS.fullmatch(address)
    return Repository(match[1], match[2], branch or "main") if match else None
