"""Every kind of copy knows its commit, and none claims it for code that has changed."""

import shutil
import subprocess
import sys

import pytest
from support import ROOT, program, write

from bench.util.commit import commit_of


def git(folder, *arguments):
    identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    done = subprocess.run([program("git"), *identity, *arguments], cwd=folder, capture_output=True, check=True)
    return done.stdout.decode().strip()


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_COMMITTER_DATE", "2020-01-01T00:00:00Z")
    folder = write(tmp_path / "checkout/defenses/mine.py", "limit = 1").parent.parent
    for name in (".gitattributes", ".git_archival.txt", "bench/util/commit.py"):
        write(folder / name, (ROOT / name).read_text(encoding="utf-8"))
    git(folder, "init")
    git(folder, "add", ".")
    git(folder, "commit", "-m", "First")
    return folder


def plain_copy(checkout):
    return shutil.copytree(checkout, checkout / "copy", ignore=shutil.ignore_patterns(".git", "copy"))


def stamped_copy(checkout):
    subprocess.run([sys.executable, "-P", checkout / "bench/util/commit.py"], check=True)
    return plain_copy(checkout)


def export(checkout):
    git(checkout, "archive", "--output=../export.tar", "HEAD")
    (checkout / "out").mkdir()
    subprocess.run([program("tar"), "-xf", "../export.tar", "-C", "out"], cwd=checkout, check=True)
    return checkout / "out"


@pytest.mark.parametrize("changed", ["defenses/mine.py", "defenses/new.py"])
@pytest.mark.parametrize("make", [lambda checkout: checkout, stamped_copy, export])
def test_a_copy_knows_its_commit_until_its_code_changes(checkout, make, changed):
    head = git(checkout, "rev-parse", "HEAD")[:12]
    copy = make(checkout)
    write(copy / "bench-runs/results/record.json", "{}")
    assert commit_of(copy) == head
    write(copy / changed, "limit = 2")
    assert commit_of(copy) == f"{head}-dirty"


def test_an_unstamped_copy_claims_no_commit_not_even_that_of_the_repository_around_it(checkout):
    assert commit_of(plain_copy(checkout)) is None
