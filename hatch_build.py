"""Build the optional compiled sweep. Wherever that fails, the package uses NumPy's."""

import os
import shlex
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_FOLDER = "nlrm_cli/matrix"
_FLAGS = ["-O3", "-ffp-contract=fast", "-shared", "-fPIC"]
_INSTRUCTIONS = {256: ["-mavx2", "-mfma"], 512: ["-mavx512f", "-mfma"]}


class CompiledSweep(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        compiler, folder = shlex.split(os.environ.get("CC", "cc")), Path(self.root, _FOLDER)
        try:
            for bits, instructions in _INSTRUCTIONS.items():
                command = [*compiler, *_FLAGS, *instructions, "fused.c", "-o", f"fused{bits}.so"]
                subprocess.run(command, cwd=folder, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            for stale in folder.glob("fused*.so"):
                stale.unlink()
            return
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["artifacts"].append(f"{_FOLDER}/fused*.so")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
