"""Build the compiled core: once for each precision and each instruction set.

The system's C compiler is used if it works. Otherwise the build asks for `ziglang`, which brings
one. Where that fails too, the package runs on NumPy alone, and says why.
"""

import os
import platform
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FOLDER = "nlrm_cli/kernels"
FAILURE_FILE = "build_failure.txt"
FLAGS = ["-O3", "-ffp-contract=fast", "-fno-math-errno", "-Wno-psabi", "-shared", "-fPIC", "-g0"]
# By the width of their vectors, in bits.
X86 = {256: ["-mavx2", "-mfma"], 512: ["-mavx512f", "-mavx2", "-mfma"]}
# Left to itself, Zig compiles for the very processor that it runs on.
ZIG = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-fno-sanitize=undefined"]


def split_command(command: str, on_windows: bool) -> list[str]:
    """There a backslash is part of a path, and escapes nothing."""
    return shlex.split(command.replace("\\", "\\\\") if on_windows else command)


def system_compiler() -> list[str] | None:
    compiler = split_command(os.environ.get("CC", "cc"), os.name == "nt")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trial.c").write_text("#include <stdlib.h>\nint trial;\n")
        try:
            run([*compiler, *FLAGS, "trial.c", "-o", "trial.so"], Path(folder))
        except (OSError, subprocess.CalledProcessError):
            return None
    return compiler


def run(command: list[str], folder: Path) -> None:
    subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)


def wanted_builds(compiler: list[str]) -> dict[int, list[str]]:
    """Those that this processor can run, unless NLRM_VECTOR_BITS names the widest. Beside a wider
    one, the portable build serves only processors from before 2013, and is not worth the time that
    optimisation takes."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return {128: []}
    widest = int(os.environ.get("NLRM_VECTOR_BITS") or native_bits(compiler))
    wider = {width: flags for width, flags in X86.items() if width <= widest}
    return wider | {128: ["-Og"] if wider else []}


def native_bits(compiler: list[str]) -> int:
    asking = [*compiler, "-march=native", "-dM", "-E", "-x", "c", "-"]
    macros = subprocess.run(asking, input="", capture_output=True, text=True).stdout
    return 256 if "__AVX2__" in macros and "__AVX512F__" not in macros else max(X86)


def compile_core(compiler: list[str], builds: dict[int, list[str]], source: Path, to: Path) -> None:
    """As one unit, so that the slow header of x86 intrinsics is read once for each build."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        unit = Path(folder, "core.c")
        unit.write_text("".join(f"#include <{path.name}>\n" for path in sorted(source.glob("*.c"))))
        commands = [
            [
                *compiler,
                *FLAGS,
                *more,
                f"-DBITS={bits}",
                "-I.",
                str(unit),
                "-o",
                f"{to}/core{width}_f{bits}.so",
            ]
            for width, more in builds.items()
            for bits in (32, 64)
        ]
        list(pool.map(lambda command: run(command, source), commands))


class CompiledCore(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [] if system_compiler() else ["ziglang>=0.13"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        folder = Path(self.root, FOLDER).resolve()
        self.clean([])
        try:
            compiler = system_compiler() or ZIG
            compile_core(compiler, wanted_builds(compiler), folder / "c", folder)
        except (OSError, subprocess.CalledProcessError) as error:
            self.clean([])
            lines = (getattr(error, "stderr", "") or str(error)).strip().splitlines()
            reason = next((line for line in lines if "error" in line), lines[-1])
            (folder / FAILURE_FILE).write_text(reason, encoding="utf-8")
            self.app.display_warning(f"nlrm's compiled core was not built: {reason}")
            build_data["artifacts"].append(f"{FOLDER}/{FAILURE_FILE}")
            return
        name = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["artifacts"].append(f"{FOLDER}/core*.so")
        build_data.update(pure_python=False, tag=f"py3-none-{name}")

    def clean(self, versions: list[str]) -> None:
        folder = Path(self.root, FOLDER)
        for built in [*folder.glob("core*.so"), *folder.glob(FAILURE_FILE)]:
            built.unlink()
