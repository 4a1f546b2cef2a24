"""Stamps a build with the commit that it comes from, so that every record can name its code."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class StampCommit(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        commit = runpy.run_path(str(Path(self.root, "bench/util/commit.py")))
        text = commit["stamp"]()
        if version == "editable" or not text:  # an editable install asks git itself
            return
        # Kept on the hook, since the file must last until the build is written.
        self.folder = tempfile.TemporaryDirectory()
        stamp = Path(self.folder.name) / "COMMIT"
        stamp.write_text(text, encoding="utf-8")
        build_data["force_include"][str(stamp)] = commit["STAMP"]
