"""Runs the driver on the programs that Bazel put beside the tests."""
import json
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from typing import Any

BIN_DIR = Path.cwd()
QUICK = ["--bin-dir", str(BIN_DIR), "--rounds", "1", "--seconds", "0.002"]


class BenchTest(unittest.TestCase):
    """Each test runs in an empty directory of its own."""

    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def write(self, name: str, text: str) -> str:
        (self.folder / name).write_text(text)
        return name

    def bench(self, *words: str) -> "subprocess.CompletedProcess[str]":
        return subprocess.run([sys.executable, "-B", str(BIN_DIR / "benchmarks/bench.py"), *words],
                              cwd=self.folder, capture_output=True, text=True)

    def succeeds(self, *words: str) -> str:
        done = self.bench(*words)
        self.assertEqual(done.returncode, 0, done.stderr)
        return done.stdout

    def rows(self, *words: str) -> Any:
        return json.loads(self.succeeds("--json", *QUICK, *words))["rows"]

    def refuses(self, message: str, *words: str) -> None:
        done = self.bench(*words)
        self.assertNotEqual(done.returncode, 0, words)
        self.assertIn(message, done.stderr)
        self.assertNotIn("Traceback", done.stderr)
