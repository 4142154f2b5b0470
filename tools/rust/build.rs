//! Builds the static C library with the checkout's own CMake project.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{exit, Command};

fn fail(message: &str) -> ! {
    eprintln!("tieralloc: {message}");
    exit(1)
}

/// A variable that the build depends on. An empty one counts as unset.
fn variable(name: &str) -> Option<String> {
    println!("cargo:rerun-if-env-changed={name}");
    env::var(name).ok().filter(|value| !value.trim().is_empty())
}

fn from_cargo(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| fail(&format!("cargo did not set {name}")))
}

fn require(program: &str, advice: &str) {
    if let Err(error) = Command::new(program).arg("--version").output() {
        fail(&format!("cannot run `{program}`: {error}. {advice}"));
    }
}

fn run(command: &mut Command) {
    match command.status() {
        Ok(status) if status.success() => {}
        Ok(status) => fail(&format!("{command:?} ended with {status}")),
        Err(error) => fail(&format!("cannot run {command:?}: {error}")),
    }
}

/// The C compiler's command line, chosen by the variables that the `cc` crate reads.
fn c_compiler() -> String {
    let target = from_cargo("TARGET");
    let host = from_cargo("HOST");
    let for_target = format!("CC_{}", target.replace('-', "_"));
    let chosen = variable(&for_target).or_else(|| variable("CC"));
    chosen.unwrap_or_else(|| {
        if target != host {
            fail(&format!("set {for_target} to a C compiler for {target}"));
        }
        "cc".into()
    })
}

fn main() {
    if from_cargo("CARGO_CFG_TARGET_OS") != "linux" {
        fail("only Linux is supported");
    }
    let root = Path::new(&from_cargo("CARGO_MANIFEST_DIR")).join("../..");
    let project = root.join("tools/cmake");
    if !project.join("CMakeLists.txt").exists() {
        fail("the C sources are missing. Depend on a whole checkout, by `git` or by `path`.");
    }
    for folder in ["include", "lib", "tools/cmake"] {
        println!("cargo:rerun-if-changed={}", root.join(folder).display());
    }

    let cmake = variable("CMAKE").unwrap_or_else(|| "cmake".into());
    require(&cmake, "Install cmake, or set CMAKE.");
    let compiler = c_compiler();
    require(
        compiler.split_whitespace().next().unwrap_or_default(),
        "Install a C compiler: build-essential (Debian) or build-base (Alpine). Or set CC.",
    );

    // CMake remembers the compiler and the flags, which may be why this script is running again.
    let build = PathBuf::from(from_cargo("OUT_DIR")).join("build");
    let _ = std::fs::remove_file(build.join("CMakeCache.txt"));

    // Without ConcurrencyKit's headers, this step fails and names the package.
    let mut configure = Command::new(&cmake);
    configure.arg("-S").arg(&project).arg("-B").arg(&build);
    configure.args(["-DCMAKE_BUILD_TYPE=None", "-DTIERALLOC_OPERATOR_NEW=OFF"]);
    configure.env("CC", &compiler);
    configure.env("CFLAGS", variable("CFLAGS").unwrap_or_default());
    if let Some(folder) = variable("TIERALLOC_CK_INCLUDE_DIR") {
        if !Path::new(&folder).join("ck_stack.h").exists() {
            fail(&format!(
                "there is no ck_stack.h in {folder}. Install libck-dev (Debian) or ck-dev \
                 (Alpine), and correct or unset TIERALLOC_CK_INCLUDE_DIR."
            ));
        }
        configure.arg(format!("-DTIERALLOC_CK_INCLUDE_DIR={folder}"));
    }
    run(&mut configure);

    let mut compile = Command::new(&cmake);
    compile.arg("--build").arg(&build);
    compile.args(["--target", "tieralloc_static", "--parallel"]);
    run(compile.arg(from_cargo("NUM_JOBS")));

    println!("cargo:rustc-link-search=native={}", build.display());
    println!("cargo:rustc-link-lib=static=tieralloc");
}
