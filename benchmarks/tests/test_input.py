"""Bad flags, scripts, libraries and commands get a clear error."""
from support import BIN_DIR, QUICK, BenchTest

ONE_ROW = [*QUICK, "--workload", "churn", "--threads", "1"]


class InputTest(BenchTest):
    def test_bad_flags(self) -> None:
        for message, *words in [
            ("unrecognized arguments", "--fast"),
            ("unknown workload 'nope'", "--workload", "churn,nope"),
            ("unknown allocator 'nope'", "--allocators", "nope"),
            ("'0' is not a number", "--threads", "0"),
            ("'x' is not a number", "--rounds", "x"),
            ("positive number of seconds", "--seconds", "nan"),
            ("is not a size", "--sizes", "4-64"),
            ("ends below its start", "--sizes", "1K-64"),
            ("--sizes applies to none", "--workload", "trees", "--sizes", "64"),
            ("is not a scale", "--memory", "--scale", "0"),
            ("--scale applies to none", "--workload", "trees", "--scale", "2"),
            ("--script needs the lua", "--workload", "trees", "--script", self.write("a.lua", "")),
            ("none of these workloads", "--workload", "producer-consumer", "--threads", "1"),
            ("cannot write", "--json", "missing/run.json"),
            ("a command must follow", "--"),
            ("--load does not go with --rounds", "--load", "run.json", "--rounds", "2"),
        ]:
            with self.subTest(words):
                self.refuses(message, *QUICK[:2] * ("--load" not in words), *words)

    def test_bad_scripts(self) -> None:
        self.refuses("cannot read the script", *QUICK, "--script", "missing.lua")
        for message, text in [("bad.lua:1:", "x = = 1"), ("boom", "error('boom')"),
                              ("exited with a failure", "os.exit(3)")]:
            self.refuses(message, *QUICK, "--allocators", "glibc",
                         "--script", self.write("bad.lua", text))

    def test_bad_libraries(self) -> None:
        tests = BIN_DIR / "benchmarks/tests"
        for message, peer in [
            ("NAME=LIB.so", "mine"),
            ("no such file", "mine=missing.so"),
            ("is taken", f"glibc={tests}/libno_malloc.so"),
            ("does not serve malloc", "mine=" + self.write("text.so", "not a library")),
            ("does not serve malloc", f"mine={tests}/libno_malloc.so"),
            ("passes malloc on to glibc", f"mine={tests}/libforwarding_malloc.so"),
        ]:
            with self.subTest(peer):
                self.refuses(message, *ONE_ROW, "--allocators", "mine", "--peer", peer)

    def test_bad_commands(self) -> None:
        self.refuses("command not found", *QUICK, "--", "./missing")
        self.refuses("exit status 3", *QUICK, "--allocators", "glibc", "--", "sh", "-c", "exit 3")
        self.refuses("no result within", *QUICK, "--allocators", "glibc", "--timeout", "2",
                     "--", "sleep", "100")

    def test_bad_saved_runs(self) -> None:
        self.refuses("cannot read", "--load", "missing.json")
        for text in ["", "[]", '{"format": 1}']:
            self.refuses("is not a result", "--load", self.write("run.json", text))
