"""Installs riskset in a clean environment outside the checkout, and runs the README's example.

Usage: python .ci/try_install.py WHEEL | SDIST | GIT_URL
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

README = Path(__file__).resolve().parents[1] / "README.md"

# This follows the example, and uses its names. The values are R's.
CHECK = """
import pathlib, sys

assert pathlib.Path(rs.__file__).resolve().is_relative_to(pathlib.Path(sys.prefix).resolve())
assert pathlib.Path(rs.__file__).with_name("py.typed").exists()
assert abs(fit.coefficients["estimate"][0] - 0.2617441) < 1e-7
assert trial.select(y.median()).item() == 80
"""


def main(source: str) -> None:
    example = README.read_text(encoding="utf-8").split("```python\n")[1].split("```")[0]
    source = source if source.startswith("git+") else str(Path(source).resolve(strict=True))
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder, "venv")
        venv.create(home, with_pip=True, symlinks=os.name != "nt")
        scripts = sysconfig.get_path("scripts", "venv", vars={"base": home, "platbase": home})
        unwanted = ("PYTHONPATH", "PYTHONHOME", "VIRTUAL_ENV")
        usual = {name: value for name, value in os.environ.items() if name not in unwanted}
        without_rust = usual | {"PATH": scripts}

        def python(*arguments: str, env: dict[str, str]) -> None:
            command = [str(Path(scripts, "python")), "-X", "utf8", *arguments]
            subprocess.run(command, cwd=folder, env=env, check=True)

        install = ("-m", "pip", "install", "--quiet", "--disable-pip-version-check", source)
        if source.endswith(".whl"):
            python(*install, "--only-binary=:all:", env=without_rust)
        else:
            # pip would otherwise reuse a wheel that it built from an earlier file of this name.
            python(*install, "--no-cache-dir", env=usual)
        Path(folder, "example.py").write_text(example + CHECK, encoding="utf-8")
        python("-W", "error", "example.py", env=without_rust)
    print(f"The README's example runs from {source}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
