load("@rules_shell//shell:sh_test.bzl", "sh_test")

sh_test(
    name = "kv_server_test",
    size = "small",
    srcs = ["kv_server_test.py"],
    data = [
        "//docs/examples:kv_server",
        "//docs/examples:kv_server_malloc",
    ],
)
