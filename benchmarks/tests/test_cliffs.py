"""The search for cliffs: its programs, its rule and its command line."""
import subprocess

from driver.cliffs import Cost, is_cliff, is_suspect
from support import BIN_DIR, BenchTest

PEERS = [Cost(100, 50), Cost(40, 200)]


def describe(seed: int) -> str:
    return subprocess.check_output(
        [str(BIN_DIR / "benchmarks/random_program"), str(seed), "--describe"], text=True)


class CliffTest(BenchTest):
    def test_the_seed_decides_the_program(self) -> None:
        programs = [describe(seed) for seed in range(40)]
        self.assertEqual(programs, [describe(seed) for seed in range(40)])
        self.assertEqual(len(set(programs)), len(programs))
        for habit in ["fork", "idle", "swapping", "64 threads", "sparse", "calloc", "realloc"]:
            self.assertIn(habit, "".join(programs))

    def test_each_bound_comes_from_the_costlier_peer(self) -> None:
        self.assertFalse(is_suspect(Cost(166, 430), PEERS))
        self.assertTrue(is_suspect(Cost(167, 1), PEERS))
        self.assertTrue(is_suspect(Cost(1, 431), PEERS))

    def test_a_cliff_shows_in_three_runs(self) -> None:
        bad, good = Cost(500, 1), Cost(1, 1)
        for expected, first, later in [(True, bad, [bad, bad]), (False, bad, [bad, good]),
                                       (False, bad, [good]), (False, good, [])]:
            self.assertEqual(is_cliff(first, PEERS, iter(later).__next__), expected)

    def test_one_seed_is_shown_in_full(self) -> None:
        output = self.succeeds("--cliffs", "3", "1", "--bin-dir", str(BIN_DIR))
        self.assertIn(describe(3), output)
        self.assertIn("rerun: tools/bench --cliffs 3 1", output)
        self.assertRegex(output, r"tieralloc-malloc: \d cliffs? in 1 program; [0-9.]+x glibc's")

    def test_bad_input(self) -> None:
        for message, *words in [
            ("'x' is not a whole number", "x"),
            ("'-1' is not a whole number", "-1"),
            ("COUNT of at least 1", "1", "0"),
            ("at most two numbers", "1", "2", "3"),
            ("--cliffs does not go with --rounds", "--rounds", "2"),
            ("--cliffs does not go with a command", "--", "true"),
            ("bump is not a malloc library", "--allocators", "bump"),
        ]:
            with self.subTest(words):
                self.refuses(message, "--bin-dir", str(BIN_DIR), "--cliffs", *words)
