"""The commit that this code comes from. `python -m bench.util.commit` stamps a checkout for copies without .git.

The build runs this file too, so it imports the standard library alone.
"""

import contextlib
import hashlib
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
PACKAGES = ("attacks", "bench", "conf", "defenses")  # those that decide a record
STAMP = "bench/COMMIT"
ARCHIVE_NOTE = ".git_archival.txt"  # `git archive` writes the commit and its time into it
DIRTY = "-dirty"


def commit_of(root: Path = ROOT) -> str | None:
    """It ends in -dirty unless the code is known to be unchanged."""
    for source in (_from_git, _from_stamp, _from_archive):
        with contextlib.suppress(OSError, ValueError, subprocess.CalledProcessError):
            commit, is_unchanged = source(root)
            return commit if is_unchanged else commit.removesuffix(DIRTY) + DIRTY
    return None


def stamp(root: Path = ROOT) -> str | None:
    """The text of STAMP: the commit, and a hash that shows whether the code is still that commit's."""
    commit = commit_of(root)
    return commit and f"{commit} {_content_digest(root)}\n"


def _from_git(root: Path) -> tuple[str, bool]:
    def git(*arguments: str) -> str:
        # Named, or git would answer for any repository around a copy.
        command = ["git", "--git-dir=.git", *arguments]
        return subprocess.run(command, cwd=root, capture_output=True, encoding="utf-8", check=True).stdout.strip()

    commit = git("describe", "--always", "--dirty", "--abbrev=12", "--exclude=*")
    new_files = git("ls-files", "--others", "--exclude-standard", f"--exclude={STAMP}", *PACKAGES)
    return commit, not new_files


def _from_stamp(root: Path) -> tuple[str, bool]:
    commit, digest = (root / STAMP).read_text(encoding="utf-8").split()
    return commit, digest == _content_digest(root)


def _from_archive(root: Path) -> tuple[str, bool]:
    """Every file of an archive has the commit's time, until it is changed."""
    commit, seconds = (root / ARCHIVE_NOTE).read_text(encoding="utf-8").split()
    return commit[:12], {int(path.stat().st_mtime) for path in _files(root)} == {int(seconds)}


def _content_digest(root: Path) -> str:
    contents = {path.relative_to(root).as_posix(): path.read_bytes() for path in _files(root)}
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    return hashlib.sha256(repr(sorted(hashes.items())).encode()).hexdigest()[:16]


def _files(root: Path) -> list[Path]:
    paths = [path for package in PACKAGES for path in (root / package).rglob("[!.]*") if path.is_file()]
    return [path for path in paths if path.parent.name != "__pycache__" and path != root / STAMP]


if __name__ == "__main__":
    text = stamp() or sys.exit("error: this copy's commit is unknown. Run this in a git checkout.")
    (ROOT / STAMP).write_text(text, encoding="utf-8")
    print(f"Wrote {STAMP}, for the commit {text.split()[0]}. Copy it with the code.")
